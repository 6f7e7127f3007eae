package testenv

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
)

// KafkaPassword is the password, for PLAIN and SCRAM, of the users "writer"
// (all rights) and "reader" (may only read) on a broker from StartSecureKafka.
const KafkaPassword = "s3cret-pa55"

// KafkaSessionLife is how long a SASL session with PLAIN lasts at SASLAddr. One with
// OAUTHBEARER lasts as long as its token.
const KafkaSessionLife = 6 * time.Second

// SecureKafka is a broker that checks rights, with three more listeners.
type SecureKafka struct {
	*Kafka
	// TLSAddr wants the client certificate. SASLAddr and SASLTLSAddr want a password.
	TLSAddr, SASLAddr, SASLTLSAddr string
	// The client certificate has all rights.
	Certs Certs
	// Tokens issues the tokens that SASLTLSAddr takes.
	Tokens *TokenServer
}

// StartSecureKafka starts a broker that belongs to this test.
func StartSecureKafka(t testing.TB) *SecureKafka {
	t.Helper()
	Services(t)
	k := &SecureKafka{TLSAddr: FreeAddr(t), SASLAddr: FreeAddr(t), SASLTLSAddr: FreeAddr(t), Certs: NewCerts(t), Tokens: StartTokenServer(t)}
	keystore := filepath.Join(t.TempDir(), "broker.pem")
	key, keyErr := os.ReadFile(k.Certs.ServerKey)
	cert, certErr := os.ReadFile(k.Certs.ServerCert)
	must(t, errors.Join(keyErr, certErr, os.WriteFile(keystore, append(key, cert...), 0o600)))
	extras := kafkaExtras{
		listeners: []string{"SSL://" + k.TLSAddr, "SASL_PLAINTEXT://" + k.SASLAddr, "SASL_SSL://" + k.SASLTLSAddr},
		properties: fmt.Sprintf(`ssl.keystore.type=PEM
ssl.keystore.location=%s
ssl.truststore.type=PEM
ssl.truststore.location=%s
listener.name.ssl.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
listener.name.sasl_plaintext.sasl.enabled.mechanisms=PLAIN
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:writer;User:CN=test client
`, keystore, k.Certs.CA),
	}
	const modules = "org.apache.kafka.common.security"
	for _, listener := range []string{"sasl_plaintext", "sasl_ssl"} {
		extras.properties += fmt.Sprintf("listener.name.%s.plain.sasl.jaas.config=%s.plain.PlainLoginModule required user_writer=%[3]q user_reader=%[3]q;\n",
			listener, modules, KafkaPassword)
	}
	for _, bits := range []int{256, 512} {
		extras.properties += fmt.Sprintf("listener.name.sasl_ssl.scram-sha-%d.sasl.jaas.config=%s.scram.ScramLoginModule required;\n", bits, modules)
		for _, user := range []string{"writer", "reader"} {
			extras.formatArgs = append(extras.formatArgs, "--add-scram", fmt.Sprintf("SCRAM-SHA-%d=[name=%s,password=%s]", bits, user, KafkaPassword))
		}
	}
	extras.properties += fmt.Sprintf(`listener.name.sasl_plaintext.plain.connections.max.reauth.ms=%d
listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms=3600000
listener.name.sasl_ssl.oauthbearer.sasl.jaas.config=%s.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
listener.name.sasl_ssl.oauthbearer.sasl.server.callback.handler.class=%[2]s.oauthbearer.OAuthBearerValidatorCallbackHandler
sasl.oauthbearer.jwks.endpoint.url=%s
sasl.oauthbearer.expected.issuer=%s
sasl.oauthbearer.expected.audience=kafka
`, KafkaSessionLife.Milliseconds(), modules, k.Tokens.keySet, tokenIssuer)
	extras.javaArgs = []string{"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls=" + k.Tokens.keySet}
	k.Kafka = (&Kafka{id: 1}).start(t, extras)
	k.Admin(t, func(ctx context.Context, c *kafka.Client) error {
		res, err := c.CreateACLs(ctx, &kafka.CreateACLsRequest{ACLs: []kafka.ACLEntry{{
			Principal: "User:reader", Host: "*", PermissionType: kafka.ACLPermissionTypeAllow, Operation: kafka.ACLOperationTypeRead,
			ResourceType: kafka.ResourceTypeTopic, ResourceName: "*", ResourcePatternType: kafka.PatternTypeLiteral,
		}}})
		if err != nil {
			return err
		}
		return errors.Join(res.Errors...)
	})
	return k
}
