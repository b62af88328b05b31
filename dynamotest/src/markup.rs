//! Keeping users' text as text in XML, SVG and HTML.

use mydynamo::unstable::printable;

/// Safe between tags and in a quoted attribute. Line breaks stay.
pub fn escape(text: &str) -> String {
    let lines: Vec<String> = text.split('\n').map(printable).collect();
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];
    entities.iter().fold(lines.join("\n"), |text, (sign, entity)| text.replace(sign, entity))
}

/// A page with a heading. `body` is HTML already.
pub fn page(title: &str, body: &str) -> String {
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<title>{0}</title>\n\
         <style>body {{ font-family: system-ui, sans-serif; margin: 2em }} div {{ overflow-x: auto }} \
         pre {{ white-space: pre-wrap; overflow-wrap: anywhere; background: #f8fafc; padding: 1em }}</style>\n\
         <h1>{0}</h1>\n{body}</html>\n",
        escape(title)
    )
}
