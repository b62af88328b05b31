//! Every link of the manual and of a starter leads somewhere, and every page can be reached.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};
use walkdir::WalkDir;

use crate::{dynamotest_in, read, write};

struct Page {
    links: Vec<String>,
    anchors: Vec<String>,
}

impl Page {
    fn read(path: &Path) -> Page {
        let mut page = Page { links: Vec::new(), anchors: Vec::new() };
        let mut heading = String::new();
        for event in Parser::new_ext(&read(path), Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => heading.clear(),
                Event::Text(text) | Event::Code(text) => heading += &text,
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor_of(&heading)),
                _ => {}
            }
        }
        page
    }
}

/// As GitHub makes it.
fn anchor_of(heading: &str) -> String {
    let is_dropped = |sign: char| !sign.is_alphanumeric() && !"-_ ".contains(sign);
    heading.to_lowercase().replace(is_dropped, "").replace(' ', "-")
}

/// Follows the links from a folder's README.md. Returns those that are broken or leave the folder,
/// and then the files in `manual` that none leads to.
fn faults(top: &Path, manual: &str) -> Vec<String> {
    let top = top.canonicalize().unwrap();
    let mut unread = vec![top.join("README.md")];
    let mut reached = BTreeSet::from_iter(unread.clone());
    let mut faults = Vec::new();
    let name = |path: &Path| path.strip_prefix(&top).unwrap().display().to_string();
    while let Some(page) = unread.pop() {
        for link in Page::read(&page).links.iter().filter(|link| !link.contains("://")) {
            match follow(&page, link).filter(|target| target.starts_with(&top)) {
                None => faults.push(format!("{} links to {link}", name(&page))),
                Some(target) if reached.insert(target.clone()) && is_page(&target) => {
                    unread.push(target);
                }
                Some(_) => {}
            }
        }
    }
    for file in WalkDir::new(top.join(manual)).into_iter().map(Result::unwrap) {
        let is_hidden = file.file_name().as_encoded_bytes().starts_with(b".");
        if file.path().is_file() && !is_hidden && !reached.contains(file.path()) {
            faults.push(format!("nothing links to {}", name(file.path())));
        }
    }
    faults
}

fn follow(page: &Path, link: &str) -> Option<PathBuf> {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.into() } else { page.with_file_name(file) };
    let target = target.canonicalize().ok()?;
    let has_anchor = || Page::read(&target).anchors.iter().any(|own| own == anchor);
    (anchor.is_empty() || has_anchor()).then_some(target)
}

fn is_page(path: &Path) -> bool {
    path.extension() == Some("md".as_ref())
}

#[test]
fn the_manuals_links_work() {
    assert_eq!(faults(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), "docs"), [""; 0]);
}

#[test]
fn a_starters_links_work_without_the_repository() {
    for language in ["rust", "go", "python", "other"] {
        let folder = tempfile::tempdir().unwrap();
        dynamotest_in(folder.path(), &["starter", ".", "--language", language, "--network"]);
        assert_eq!(faults(folder.path(), "guide"), [""; 0], "{language}");
    }
}

#[test]
fn a_missing_file_a_missing_heading_a_way_out_and_a_lost_page_are_found() {
    let folder = tempfile::tempdir().unwrap();
    let links = "[a](docs/a.md#put-get) [b](docs/b.md) [c](docs/a.md#get) [d](../out.md)";
    write(folder.path().join("top/README.md"), links);
    write(folder.path().join("top/docs/a.md"), "# `Put`, get\n```sh\n# get\n```");
    write(folder.path().join("top/docs/lost.md"), "");
    write(folder.path().join("out.md"), "");
    let expected = [
        "README.md links to docs/b.md",
        "README.md links to docs/a.md#get",
        "README.md links to ../out.md",
        "nothing links to docs/lost.md",
    ];
    assert_eq!(faults(&folder.path().join("top"), "docs"), expected);
}
