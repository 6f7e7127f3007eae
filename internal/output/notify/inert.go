package notify

import "strings"

// A summary quotes what routers and their peers have sent, such as the message of a shutdown.
// In a chat that must not become a mention, a link or markup. Slack has no escape for most
// of its markup, so signs are parted by a space without width, or replaced by their likes.
var unmark = strings.NewReplacer(
	"@", "@\u200b", "](", "]\u200b(", "://", ":\u200b//", "www.", "www\u200b.",
	"*", "\u2217", "~", "\u223c", "`", "'", "\n", " ", "\r", " ",
)

var (
	// Slack asks for these three entities, and Mattermost's Markdown reads them too.
	entities = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")
	// Alertmanager passes text on to chats unescaped, but also to mail and pagers, which would show an entity.
	likes = strings.NewReplacer("&", "&\u200b", "<", "\u2039", ">", "\u203a")
)

func inertInChat(text string) string   { return entities.Replace(unmark.Replace(text)) }
func inertAnywhere(text string) string { return likes.Replace(unmark.Replace(text)) }
