//! The languages that students can write in.

use std::process::Command;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Language {
    Rust,
    Go,
    Python,
    /// Any other, over HTTP
    Other,
}

impl Language {
    pub const ALL: [Language; 4] =
        [Language::Rust, Language::Go, Language::Python, Language::Other];

    pub fn name(self) -> &'static str {
        match self {
            Language::Rust => "rust",
            Language::Go => "go",
            Language::Python => "python",
            Language::Other => "other",
        }
    }

    /// The one that the handout states, and that the Gradescope bundle installs.
    pub fn version(self) -> Option<&'static str> {
        match self {
            Language::Rust => Some("1.95"),
            Language::Go => Some("1.26"),
            Language::Python => Some("3.14"),
            Language::Other => None,
        }
    }

    pub fn build(self) -> Option<&'static str> {
        match self {
            // CARGO_TARGET_DIR must not move the program, or let a class share one.
            Language::Rust => Some("cargo build --release --target-dir target"),
            Language::Go => Some("go build -o dynamo ."),
            Language::Python | Language::Other => None,
        }
    }

    pub fn command(self) -> &'static [&'static str] {
        match self {
            Language::Rust => &["target/release/dynamo"],
            Language::Go => &["./dynamo"],
            Language::Python => &["python3", "main.py"],
            Language::Other => &["./run.sh"],
        }
    }

    /// This machine's version, if it is older than the handout's.
    pub fn older_version_here(self) -> Option<String> {
        let (program, argument) = match self {
            Language::Rust => ("rustc", "--version"),
            Language::Go => ("go", "version"),
            Language::Python => ("python3", "--version"),
            Language::Other => return None,
        };
        let printed = Command::new(program).arg(argument).output().ok()?.stdout;
        older_version(&String::from_utf8_lossy(&printed), self.version()?)
    }
}

fn older_version(printed: &str, stated: &str) -> Option<String> {
    let major_and_minor = |text: &str| -> Option<(u32, u32)> {
        let mut numbers = text.split(|sign: char| !sign.is_ascii_digit()).flat_map(str::parse);
        numbers.next().zip(numbers.next())
    };
    let (major, minor) = major_and_minor(printed)?;
    ((major, minor) < major_and_minor(stated)?).then(|| format!("{major}.{minor}"))
}

#[test]
fn versions_are_compared_by_their_numbers() {
    assert_eq!(older_version("go version go1.19.8 linux/amd64", "1.26").unwrap(), "1.19");
    assert_eq!(older_version("Python 3.9.2", "3.14").unwrap(), "3.9");
    assert_eq!(older_version("rustc 1.100.0 (59807616e 2026-04-14)", "1.95"), None);
}
