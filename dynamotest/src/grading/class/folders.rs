//! Finding the project in a student's folder.

use std::{
    ffi::OsString,
    fs, io,
    path::{Path, PathBuf},
};

use mydynamo::unstable::printable;

/// A folder with one of these is where a project is built and run.
const PROJECT_SIGNS: &[&str] = &["Cargo.toml", "go.mod", "main.py", "Makefile", "src/mydynamo"];
const DEEPEST: usize = 3;

/// What archivers and file managers add is not a student's.
fn is_litter(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') || ["__MACOSX", "Thumbs.db", "desktop.ini"].contains(&&*name)
}

/// In the order of their names.
pub fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder)?.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| !is_litter(path));
    paths.sort();
    Ok(paths)
}

fn subfolders(folder: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(entries(folder)?.into_iter().filter(|path| path.is_dir()).collect())
}

pub fn is_project(folder: &Path, command: &[OsString]) -> bool {
    let is_here = |word: &OsString| Path::new(word).is_relative() && folder.join(word).is_file();
    PROJECT_SIGNS.iter().any(|sign| folder.join(sign).exists()) || command.iter().any(is_here)
}

/// The folder in which the commands run, or why that is unclear.
pub fn project_in(top: &Path, command: &[OsString]) -> Result<PathBuf, String> {
    let name =
        |path: &Path| printable(path.strip_prefix(top).unwrap_or(path).display().to_string());
    match &projects(top, command)[..] {
        [] => Ok(unwrapped(top)),
        [only] => Ok(only.clone()),
        [first, second, ..] => Err(format!(
            "both {} and {} are projects; move away all but the one to grade",
            name(first),
            name(second)
        )),
    }
}

/// The projects that are nearest to the top.
pub fn projects(top: &Path, command: &[OsString]) -> Vec<PathBuf> {
    let mut level = vec![top.to_owned()];
    for _ in 0..=DEEPEST {
        if level.iter().any(|folder| is_project(folder, command)) {
            level.retain(|folder| is_project(folder, command));
            return level;
        }
        level = level.iter().flat_map(|folder| subfolders(folder).unwrap_or_default()).collect();
        level.retain(|folder| !folder.is_symlink());
    }
    Vec::new()
}

/// With no sign to go by: inside all folders that hold nothing but one other.
fn unwrapped(top: &Path) -> PathBuf {
    match &entries(top).unwrap_or_default()[..] {
        [only]
            if only.is_dir()
                && !only.is_symlink()
                && !["src", "target", "bin"].iter().any(|name| only.ends_with(name)) =>
        {
            unwrapped(only)
        }
        _ => top.to_owned(),
    }
}
