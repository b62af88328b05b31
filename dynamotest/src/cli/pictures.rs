//! `--trace` and `--diagram`.

use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};

use super::terminal::{print, write_file};
use crate::picture::{Trace, html, svg};

#[derive(clap::Args)]
pub struct Pictures {
    /// Print every message, and every change to a store
    #[arg(long)]
    trace: bool,
    /// Draw the run, as .svg or .html
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(Diagram::at))]
    diagram: Option<Diagram>,
}

#[derive(Clone)]
enum Diagram {
    Svg(PathBuf),
    Html(PathBuf),
}

impl Diagram {
    fn at(path: PathBuf) -> Result<Diagram, &'static str> {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("svg" | "") => Ok(Diagram::Svg(path)),
            Some("html" | "htm") => Ok(Diagram::Html(path)),
            _ => Err("a diagram is SVG or HTML; end the name in .svg or .html"),
        }
    }
}

impl Pictures {
    pub fn are_wanted(&self) -> bool {
        self.trace || self.diagram.is_some()
    }

    pub fn print(&self, trace: &Trace) {
        if self.trace {
            print(trace);
        }
    }

    pub fn draw(&self, title: &str, script: &str, trace: &Trace) -> Result<(), String> {
        match &self.diagram {
            None => Ok(()),
            Some(Diagram::Html(path)) => write_file(
                path,
                html(title, &[("The steps".into(), script.into(), Some(trace.clone()))]),
            ),
            Some(Diagram::Svg(path)) => write_file(path, svg(trace)),
        }
    }
}
