//! Keeping users' text as text in XML, SVG and HTML.

use mydynamo::unstable::printable;

/// Safe between tags and in a quoted attribute. Line breaks stay.
pub fn escape(text: &str) -> String {
    let lines: Vec<String> = text.split('\n').map(printable).collect();
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];
    entities.iter().fold(lines.join("\n"), |text, (sign, entity)| text.replace(sign, entity))
}
