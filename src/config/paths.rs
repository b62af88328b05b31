//! From a path as someone has typed it to the folder that they mean.
//!
//! Earlier releases took `~`, `$HOME` and `„data“` for the names of folders, and ended `db#2` at the
//! `#`. Where one has left files in such a folder, that folder is still the one that is used.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{keys::PATH_KEYS, read::Settings, syntax::Lines};
use crate::text;

/// What word processors make of quotes, in one language or another. Which of them opens varies.
const QUOTES: &str = "\"'“”„‟‘’‚‛«»‹›「」『』〝〞〟《》〈〉＂＇｢｣″′´";

/// `folder` is that of the file.
pub fn resolve(
    Lines { mut settings, cut_short }: Lines,
    folder: &Path,
) -> Result<Settings, String> {
    for key in PATH_KEYS {
        let Some(value) = settings.get_mut(key).filter(|value| !value.trim().is_empty()) else {
            continue;
        };
        let (typed, as_released) = (value.trim(), folder.join(value.trim()));
        let meant = match cut_short.get(key) {
            Some(doubt) => Err(doubt.clone()),
            None => meaning(key, typed, folder),
        };
        let path = match meant {
            Ok(meant) if meant == as_released => meant,
            meant if !is_in_use(&as_released) => meant?,
            Ok(meant) if is_in_use(&meant) => {
                let (meant, as_released) = (meant.display(), as_released.display());
                return Err(format!(
                    "{key} may mean {meant} or {as_released}, and both are in use; write one in full"
                ));
            }
            _ => {
                let path = std::path::absolute(&as_released).unwrap_or(as_released);
                tracing::warn!(
                    "{key} is taken to be {}, since an earlier release has put its files there; write that path in full, in quotes",
                    text::printable(path.display().to_string())
                );
                path
            }
        };
        *value = path.display().to_string();
    }
    Ok(settings)
}

fn meaning(key: &str, typed: &str, folder: &Path) -> Result<PathBuf, String> {
    let refused = |cause: &str| {
        format!("{key} is `{}`, and {cause}; write the path in full", text::preview(typed))
    };
    let typed = without_quotes(typed).ok_or_else(|| refused("a quote has no partner"))?;
    let (first, rest) = typed.split_once(std::path::is_separator).unwrap_or((typed, ""));
    let is_variable = |part: &str| {
        part.starts_with('$')
            || ["${", "$(", "%(", "{{", "`"].iter().any(|sign| part.contains(sign))
            || part.len() > 2 && part.starts_with('%') && part.ends_with('%')
    };
    if rest.split(['/', '\\']).any(is_variable) {
        return Err(refused("variables are not expanded"));
    }
    match first {
        "~" | "$HOME" | "${HOME}" => {
            let home =
                std::env::home_dir().ok_or_else(|| refused("this user has no home folder"))?;
            Ok(home.join(rest.trim_start_matches(std::path::is_separator)))
        }
        _ if first.split('\\').any(is_variable) => Err(refused("variables are not expanded")),
        _ if ["none", "off"].contains(&&*typed.to_lowercase()) => {
            Err(format!("{key} is `{typed}`; to have none, remove the line"))
        }
        _ if typed.starts_with(['=', '>']) || typed.ends_with(',') => {
            Err(refused("that looks like a slip"))
        }
        _ if first.starts_with('~') => Err(refused("only `~/` is expanded")),
        _ if typed.contains("://") => Err(refused("a URL is no folder")),
        _ => Ok(folder.join(typed)),
    }
}

/// `None` if there is a quote at only one end. French puts spaces inside its quotes.
fn without_quotes(typed: &str) -> Option<&str> {
    let is_quote = |c: char| QUOTES.contains(c);
    match typed.strip_prefix(is_quote) {
        Some(rest) => Some(rest.strip_suffix(is_quote)?.trim()).filter(|path| !path.is_empty()),
        // A name may end in an apostrophe.
        None => (!typed.ends_with(|c: char| is_quote(c) && !"'’".contains(c))).then_some(typed),
    }
}

/// Whether it has a node's folder, or a node's certificate.
fn is_in_use(folder: &Path) -> bool {
    let mut names =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|file| file.file_name());
    names.any(|name| name == "ca.pem" || name.to_string_lossy().starts_with("node-"))
}
