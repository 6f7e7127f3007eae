package bgpparse_test

import (
	"encoding/hex"
	"fmt"
	"log"

	"bmpcollector/bgpparse"
)

func Example() {
	message, _ := hex.DecodeString("ffffffffffffffffffffffffffffffff" + "003e" + "02" + // Header.
		"0000" + "001f" + // No withdrawals, 31 bytes of attributes.
		"40010100" + "40020a02020000fbf00000fbf1" + "400304c0000201" + "c00804fbf00064" +
		"18c63364" + "18cb0071")

	kind, body, _, err := bgpparse.Split(message)
	if err != nil || kind != bgpparse.TypeUpdate {
		log.Fatal(kind, err)
	}
	var update bgpparse.Update // Reuse it for the next message.
	if err := update.Decode(body, false); err != nil {
		log.Fatal(err)
	}
	fmt.Println("path", update.Attributes.ASPath.String(), "communities", update.Attributes.Communities)
	for _, block := range update.Blocks {
		var route bgpparse.NLRI
		routes := block.Reader(false)
		for routes.Next(&route) {
			fmt.Println(block.Family, route.Prefix, "via", block.NextHop)
		}
		if err := routes.Err(); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// path 64496 64497 communities [64496:100]
	// ipv4-unicast 198.51.100.0/24 via 192.0.2.1
	// ipv4-unicast 203.0.113.0/24 via 192.0.2.1
}
