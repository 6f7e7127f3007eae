package testenv

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"
)

// TokenServer is an OAuth provider with only the client credentials grant. It
// signs real tokens, which the broker checks with Kafka's own validator.
//
// Its clients are "writer" and "reader", with KafkaPassword for a secret. The
// scope that a client asks for becomes the token's audience, and the broker
// wants "kafka".
type TokenServer struct {
	*httptest.Server
	// Issued counts the tokens. While Down is set, the answer is 503.
	Issued atomic.Int64
	Down   atomic.Bool
	// Seconds is how long new tokens last. It is an hour at first.
	Seconds atomic.Int64

	key *rsa.PrivateKey
	// keySet is the URL of a file with the public key.
	keySet string
}

const tokenIssuer = "https://issuer.example"

// StartTokenServer starts a provider on HTTPS, with a certificate of its own.
func StartTokenServer(t testing.TB) *TokenServer {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	file := filepath.Join(t.TempDir(), "jwks.json")
	keys := fmt.Sprintf(`{"keys":[{"kty":"RSA","kid":"1","use":"sig","alg":"RS256","e":"AQAB","n":%q}]}`, base64.RawURLEncoding.EncodeToString(key.N.Bytes()))
	writeConfig(t, file, keys)
	s := &TokenServer{key: key, keySet: "file:" + file}
	s.Seconds.Store(3600)
	s.Server = httptest.NewTLSServer(http.HandlerFunc(s.grant))
	t.Cleanup(s.Close)
	return s
}

func (s *TokenServer) grant(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	client, secret, _ := r.BasicAuth()
	switch {
	case s.Down.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	case r.PostFormValue("grant_type") != "client_credentials":
		http.Error(w, `{"error":"unsupported_grant_type"}`, http.StatusBadRequest)
		return
	case client != "writer" && client != "reader" || secret != KafkaPassword:
		// It repeats the secret, as a careless provider might.
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprintf(w, `{"error":"invalid_client","error_description":"not %s"}`, secret+r.PostFormValue("client_secret"))
		return
	}
	encode, now, seconds := base64.RawURLEncoding.EncodeToString, time.Now().Unix(), s.Seconds.Load()
	claims := fmt.Appendf(nil, `{"iss":%q,"sub":%q,"aud":%q,"iat":%d,"exp":%d}`, tokenIssuer, client, r.PostFormValue("scope"), now, now+seconds)
	signed := encode([]byte(`{"alg":"RS256","kid":"1"}`)) + "." + encode(claims)
	digest := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, s.key, crypto.SHA256, digest[:])
	if err != nil {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	s.Issued.Add(1)
	fmt.Fprintf(w, `{"access_token":"%s.%s","token_type":"Bearer","expires_in":%d}`, signed, encode(signature), seconds)
}
