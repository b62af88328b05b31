//! What a child process has printed, kept within a bound, and the lines of it that tell of a panic.

use std::collections::VecDeque;

use mydynamo::unstable::printable;

/// This much is kept of the start, and as much of the end.
const KEPT_BYTES: usize = 512 << 10;
const PANIC_BYTES: usize = 8 << 10;
const LINE_CHARACTERS: usize = 200;

/// How Rust, Go, Go's HTTP server, Python and Java begin to tell of a panic.
const PANIC_SIGNS: &[&str] = &[
    "panicked at",
    "panic: ",
    "fatal error: ",
    "http: panic serving",
    PYTHON_SIGN,
    "Exception in thread",
];
const PYTHON_SIGN: &str = "Traceback (most recent call last)";

#[derive(Clone, Debug, Default)]
pub struct Output {
    head: Vec<u8>,
    tail: VecDeque<u8>,
    /// The bytes between the two, which are lost.
    skipped: usize,
    /// How many bytes of the start [`Output::new_lines`] has returned.
    told: usize,
    /// From the line of the first panic on. It is kept apart, since a flood can surround it.
    panic: Vec<u8>,
    /// How the process ended, if it has.
    pub ending: Option<String>,
}

impl Output {
    /// Returns whether the output is past its bound.
    pub fn push(&mut self, chunk: &[u8]) -> bool {
        let start = if self.has_panic() { Some(0) } else { panic_start(chunk) };
        let room = PANIC_BYTES - self.panic.len();
        self.panic.extend(start.into_iter().flat_map(|start| &chunk[start..]).take(room));

        let (first, rest) = chunk.split_at(chunk.len().min(KEPT_BYTES - self.head.len()));
        self.head.extend(first);
        self.tail.extend(rest);
        let excess = self.tail.len().saturating_sub(KEPT_BYTES);
        self.tail.drain(..excess);
        self.skipped += excess;
        self.skipped > 0
    }

    /// Of several processes. One that has ended by itself comes last, where an excerpt looks.
    pub fn joined(mut outputs: Vec<Output>) -> Output {
        outputs.sort_by_key(|output| output.ending.is_some());
        let join = |mut all: Output, next: Output| {
            all.push(format!("{}\n", next.whole()).trim_start_matches('\n').as_bytes());
            Output { ending: next.ending, ..all }
        };
        outputs.into_iter().reduce(join).unwrap_or_default()
    }

    pub fn has_panic(&self) -> bool {
        !self.panic.is_empty()
    }

    /// All that was kept, made safe to show.
    pub fn whole(&self) -> String {
        let gap = format!("\n({} bytes are left out here)\n", self.skipped);
        let gap = if self.skipped > 0 { gap.as_bytes() } else { &[] };
        let (front, back) = self.tail.as_slices();
        lines(&[&self.head, gap, front, back].concat()).join("\n")
    }

    /// What has come since the last call, while the output is within the bound of its start.
    pub fn new_lines(&mut self) -> Vec<String> {
        let first = std::mem::replace(&mut self.told, self.head.len());
        let mut new = lines(&self.head[first..]);
        if first < KEPT_BYTES && self.told == KEPT_BYTES {
            new.push(format!("(nothing after the first {} KiB is shown)", KEPT_BYTES >> 10));
        }
        new
    }

    /// The few lines that say most: where the first panic happened, or else the last ones.
    pub fn excerpt(&self, count: usize) -> Vec<String> {
        let mut chosen =
            if self.has_panic() { self.panic_lines(count) } else { self.last_lines(count) };
        for line in chosen.iter_mut().filter(|line| line.chars().count() > LINE_CHARACTERS) {
            *line = line.chars().take(LINE_CHARACTERS).chain("...".chars()).collect();
        }
        chosen
    }

    fn last_lines(&self, count: usize) -> Vec<String> {
        let mut end: Vec<u8> =
            self.head.iter().chain(&self.tail).rev().take(PANIC_BYTES).copied().collect();
        end.reverse();
        let mut all = lines(&end);
        all.split_off(all.len().saturating_sub(count))
    }

    fn panic_lines(&self, count: usize) -> Vec<String> {
        let mut all = lines(&self.panic);
        all.retain(|line| !line.trim().chars().all(|sign| "^~-".contains(sign)));
        if all.first().is_some_and(|line| line.contains(PYTHON_SIGN)) {
            // Python gives the innermost call last, and then the error without an indent. Between
            // them can stand the headings of other threads' tracebacks.
            all.retain(|line| line.starts_with(' ') || names_an_exception(line));
            let end = all.iter().position(|line| names_an_exception(line));
            all.truncate(end.map_or(all.len(), |end| end + 1));
            return all.split_off(all.len().saturating_sub(count));
        }
        // Go gives each call two lines. Those of its own runtime and libraries are not the place.
        let is_library = |line: &String| {
            ["/src/runtime/", "/src/net/", "/src/sync/", "/src/reflect/", "/src/internal/"]
                .iter()
                .any(|folder| line.contains(folder) && line.contains(".go:"))
        };
        while let Some(place) = all.iter().position(is_library).filter(|place| *place > 1) {
            all.drain(place - 1..=place);
        }
        // Rust names the place in its first line, and its stack begins deep in its own library.
        let stack = all.iter().position(|line| line == "stack backtrace:");
        all.truncate(stack.unwrap_or(count).min(count));
        all
    }
}

/// Such as `KeyError: 'k'`, or `http.client.RemoteDisconnected`.
fn names_an_exception(line: &str) -> bool {
    let name = line.split(':').next().unwrap_or_default();
    let is_part_of_a_name = |sign: char| sign.is_alphanumeric() || "_.".contains(sign);
    name.contains(char::is_uppercase) && name.chars().all(is_part_of_a_name)
}

/// Where the line of the first panic begins.
fn panic_start(chunk: &[u8]) -> Option<usize> {
    let find = |sign: &&str| memchr::memmem::find(chunk, sign.as_bytes());
    let found = PANIC_SIGNS.iter().filter_map(find).min()?;
    let line = chunk[..found].iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
    Some(line.max(found.saturating_sub(LINE_CHARACTERS / 2)))
}

fn lines(bytes: &[u8]) -> Vec<String> {
    let bytes = bytes.trim_ascii_end();
    let line = |line: &[u8]| {
        let cells = line.trim_ascii_end().split(|byte| *byte == b'\t');
        cells.map(printable).collect::<Vec<_>>().join("    ")
    };
    if bytes.is_empty() {
        Vec::new()
    } else {
        bytes.split(|byte| *byte == b'\n').map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn amid_a_flood(panic: &str) -> Output {
        let (mut output, noise) = (Output::default(), "noise\n".repeat(200_000));
        for text in [&noise, panic, &noise] {
            output.push(text.as_bytes());
        }
        output
    }

    #[test]
    fn the_place_of_a_panic_is_shown_in_each_language() {
        let frames = |frame: &str| frame.repeat(20);
        let rust = format!(
            "thread 'a' panicked at src/server.rs:7:9:\nno key\n{}",
            frames("  3: core::panicking\n")
        );
        let go = format!(
            "http: panic serving: nil map\ngoroutine 7 [running]:\n{}main.get()\n\t/a/server.go:7\n",
            frames("panic({0x1})\n\t/usr/lib/go/src/runtime/panic.go:884\n")
        );
        let python = format!(
            "{PYTHON_SIGN}:\n{}  File \"server.py\", line 7\n    d[k]\nKeyError: 'k'\n",
            frames("  File \"socketserver.py\", line 1\n    self.handle()\n")
        );
        for (panic, place) in
            [(rust, "server.rs:7"), (go, "server.go:7"), (python, "\"server.py\", line 7")]
        {
            let excerpt = amid_a_flood(&panic).excerpt(6);
            assert!(excerpt.len() <= 6 && excerpt.concat().contains(place), "{excerpt:?}");
        }
    }

    #[test]
    fn a_python_exception_is_shown_among_the_tracebacks_of_other_threads() {
        let other =
            format!("----\nException occurred during processing of request\n{PYTHON_SIGN}:\n");
        let own = "  File \"server.py\", line 7\n    d[k]\nKeyError: 'k'\n";
        let excerpt = amid_a_flood(&format!("{PYTHON_SIGN}:\n{other}{own}")).excerpt(6);
        assert_eq!(excerpt, own.lines().collect::<Vec<_>>());
    }

    #[test]
    fn a_flood_keeps_its_start_and_its_end() {
        let mut output = Output::default();
        for text in ["first\n", &"x".repeat(3 << 20), "\nlast"] {
            output.push(text.as_bytes());
        }
        let whole = output.whole();
        assert!(
            whole.starts_with("first\n") && whole.ends_with("\nlast") && whole.contains("left out")
        );
        assert!(whole.len() < 2 * KEPT_BYTES + 100);
    }
}
