//! Making a hand-in ready to be graded.
//!
//! A plain folder that needs no change is graded where it is. Anything else is copied to
//! `OUT/submissions/`, where its archives are unpacked and its scripts mended. The instructor may edit
//! that copy, since it is set aside only when the download has other files for it.

use std::{
    ffi::OsString,
    fs::{self, File, Permissions},
    hash::{DefaultHasher, Hash, Hasher},
    io::{self, Read},
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
};

use mydynamo::unstable::printable;
use walkdir::{DirEntry, WalkDir};

use super::{
    archive::{Room, is_archive, is_left_out, stem, unpack},
    folders::{project_in, projects},
    handin::Handin,
    out::Out,
};
use crate::scratch::Scratch;

/// Students zip a zip, but seldom more often.
const NESTING: usize = 3;
const SCRIPT_BYTES: u64 = 1 << 20;

/// How submissions are built and started. The files that it names show where a project is.
pub struct Recipe {
    pub command: Vec<OsString>,
    pub build: Option<String>,
}

pub struct Project {
    /// The folder that bears the hand-in's name.
    pub top: PathBuf,
    /// The one in which the commands run: the same, or one inside it. Or why it cannot be graded.
    pub folder: Result<PathBuf, String>,
    /// If it then does not build or start, why that may be our fault.
    pub doubt: Option<String>,
    is_copy: bool,
}

impl Recipe {
    pub fn words(&self) -> Vec<OsString> {
        let of_the_build = self.build.iter().flat_map(|line| line.split_whitespace());
        self.command.iter().cloned().chain(of_the_build.map(Into::into)).collect()
    }

    /// The file in this folder that is run, if the command names one.
    fn program(&self, folder: &Path) -> Option<PathBuf> {
        let word = Path::new(self.command.first()?);
        let is_path = word.is_relative() && word.components().count() > 1;
        Some(folder.join(word)).filter(|file| is_path && file.is_file())
    }
}

impl Project {
    pub fn prepare(handin: &Handin, out: &Out, recipe: &Recipe) -> Project {
        if let [(top, _)] = &handin.pieces[..]
            && handin.is_plain_folder
            && !needs_a_copy(top, recipe)
        {
            let folder = project_in(top, &recipe.command);
            return Project { top: top.clone(), folder, doubt: None, is_copy: false };
        }
        let top = out.submission(&handin.name);
        let top = std::path::absolute(&top).unwrap_or(top);
        let words = recipe.words();
        let make_ready = || {
            copy_if_new(handin, out, &top)?;
            unpack_until_a_project(&top, &words)?;
            let folder = project_in(&top, &words)?;
            mend_scripts(&folder, recipe)
                .map_err(|error| format!("cannot mend its scripts: {error}"))?;
            Ok(folder)
        };
        let folder = make_ready();
        let doubt = folder.as_ref().ok().and_then(|folder| doubt(&top, folder, recipe));
        Project { top, folder, doubt, is_copy: true }
    }

    /// The top folder to grade in. For a copy it is a further one, so that a class's builds do not
    /// pile up on the disk. It lasts as long as the scratch folder.
    pub fn workbench(&self) -> io::Result<(PathBuf, Option<Scratch>)> {
        if !self.is_copy {
            return Ok((self.top.clone(), None));
        }
        let scratch = Scratch::new()?;
        copy(&self.top, scratch.path())?;
        Ok((scratch.path().into(), Some(scratch)))
    }
}

fn needs_a_copy(top: &Path, recipe: &Recipe) -> bool {
    let words = recipe.words();
    let Some(folder) = projects(top, &words).pop() else { return !archives(top).is_empty() };
    let is_spoilt = |word: &OsString| {
        let (path, is_own) = (folder.join(word), Path::new(word).is_relative());
        let is_run = Path::new(word).starts_with(".");
        is_own
            && script(&path)
                .is_some_and(|bytes| mended(&bytes) != bytes || is_run && !can_run(&path))
    };
    words.iter().any(is_spoilt) || recipe.program(&folder).is_some_and(|file| !can_run(&file))
}

fn doubt(top: &Path, folder: &Path, recipe: &Recipe) -> Option<String> {
    let files = files(top);
    let elsewhere = |word: &OsString| {
        let name = Path::new(word).file_name().filter(|_| !folder.join(word).exists())?;
        files.iter().find(|file| file.ends_with(name))
    };
    if projects(top, &recipe.words()).is_empty() {
        Some("no project was found in it, down to three folders deep".into())
    } else if let Some(archive) = files.iter().find(|file| is_archive(file)) {
        Some(format!("it also has {}, which was not unpacked", name_of(archive)))
    } else {
        let file = recipe.command.iter().find_map(elsewhere)?;
        Some(format!("its {} is not where the command looks", name_of(file)))
    }
}

/// A hand-in that cannot be copied gets an empty folder, which the instructor may fill.
fn copy_if_new(handin: &Handin, out: &Out, top: &Path) -> Result<(), String> {
    let cannot_copy = |error: io::Error| format!("its files cannot be copied: {error}");
    let copies = top.parent().and_then(|folder| folder.canonicalize().ok());
    if handin
        .pieces
        .iter()
        .any(|(path, _)| copies.as_ref().is_some_and(|own| path.starts_with(own)))
    {
        return Err("it must be copied, but lies where the copies go; give another --out".into());
    }
    let digest =
        handin.trouble.clone().map_or_else(|| digest(&handin.pieces).map_err(cannot_copy), Err);
    let origin = *digest.as_ref().unwrap_or(&0);
    if out.origin(&handin.name) != Some(origin) || !top.is_dir() {
        out.renew_submission(&handin.name)?;
        for (path, inner) in handin.pieces.iter().filter(|_| digest.is_ok()) {
            copy(path, &top.join(inner)).map_err(cannot_copy)?;
        }
        out.set_origin(&handin.name, origin)?;
    }
    if files(top).is_empty() { digest.map(drop) } else { Ok(()) }
}

/// The path itself and all below it, without what tools have made, and without following links.
fn walk(path: &Path) -> impl Iterator<Item = io::Result<(PathBuf, DirEntry)>> {
    let inner =
        move |entry: &DirEntry| entry.path().strip_prefix(path).unwrap_or(entry.path()).to_owned();
    let entries = WalkDir::new(path).sort_by_file_name().into_iter();
    let entries = entries.filter_entry(move |entry| !is_left_out(&inner(entry)));
    entries.map(move |entry| Ok(entry.map(|entry| (inner(&entry), entry))?))
}

/// Fails if the files take more room than a submission has.
fn digest(pieces: &[(PathBuf, PathBuf)]) -> io::Result<u64> {
    let (mut hasher, mut chunk) = (DefaultHasher::new(), vec![0; 1 << 16]);
    let mut room = Room::default();
    for (path, name) in pieces {
        for found in walk(path) {
            let (inner, entry) = found?;
            (name, inner).hash(&mut hasher);
            let Some(mut file) =
                entry.file_type().is_file().then(|| File::open(entry.path())).transpose()?
            else {
                continue;
            };
            while let length @ 1.. = file.read(&mut chunk)? {
                room.spend(length as u64)?;
                hasher.write(&chunk[..length]);
            }
        }
    }
    Ok(hasher.finish())
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    let from = from.canonicalize()?;
    for found in walk(&from) {
        let (inner, entry) = found?;
        let (place, kind) =
            (if entry.depth() == 0 { to.into() } else { to.join(inner) }, entry.file_type());
        if place.is_symlink() || place.is_file() {
            return Err(io::Error::other(format!("it has {} twice", name_of(&place))));
        } else if kind.is_dir() {
            fs::create_dir_all(place)?;
        } else if kind.is_file() {
            fs::copy(entry.path(), place)?;
        } else if kind.is_symlink() {
            symlink(fs::read_link(entry.path())?, place)?;
        }
    }
    Ok(())
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let files = walk(folder).flatten().filter(|(_, entry)| entry.file_type().is_file());
    files.map(|(_, entry)| entry.into_path()).collect()
}

fn archives(folder: &Path) -> Vec<PathBuf> {
    files(folder).into_iter().filter(|file| is_archive(file)).collect()
}

/// Each archive becomes a folder. If one cannot, all of its round stay as they are.
fn unpack_until_a_project(top: &Path, words: &[OsString]) -> Result<(), String> {
    let mut room = Room::default();
    for _ in (0..NESTING).take_while(|_| projects(top, words).is_empty()) {
        let mut unpacked = Vec::new();
        for archive in archives(top) {
            let cannot =
                |error: io::Error| format!("{} cannot be unpacked: {error}", name_of(&archive));
            let beside = tempfile::tempdir_in(top).map_err(cannot)?;
            unpack(&archive, &beside.path().join("new"), &mut room).map_err(cannot)?;
            unpacked.push((archive, beside));
        }
        for (archive, beside) in unpacked {
            let name = archive.with_file_name(stem(&archive));
            let name = if name.exists() || name_of(&name).starts_with('.') {
                archive.clone()
            } else {
                name
            };
            let moved = fs::remove_file(&archive)
                .and_then(|()| fs::rename(beside.path().join("new"), name));
            moved.map_err(|error| format!("{} cannot be unpacked: {error}", name_of(&archive)))?;
        }
    }
    Ok(())
}

/// Windows gives a script other line endings, and a zip file may lose its right to run.
fn mend_scripts(folder: &Path, recipe: &Recipe) -> io::Result<()> {
    let program = recipe.program(folder);
    for file in files(folder) {
        let script = script(&file);
        if script.is_some() || Some(&file) == program.as_ref() {
            fs::set_permissions(&file, Permissions::from_mode(0o755))?;
        }
        if let Some(bytes) = script.filter(|bytes| mended(bytes) != *bytes) {
            fs::write(&file, mended(&bytes))?;
        }
    }
    Ok(())
}

/// Its bytes, if the file is one.
fn script(file: &Path) -> Option<Vec<u8>> {
    fs::metadata(file).ok().filter(|facts| facts.is_file() && facts.len() <= SCRIPT_BYTES)?;
    let bytes = fs::read(file).ok()?;
    let has_interpreter = bytes.starts_with(b"#!") || bytes.starts_with("\u{FEFF}#!".as_bytes());
    (has_interpreter || file.extension() == Some("sh".as_ref())).then_some(bytes)
}

fn mended(script: &[u8]) -> Vec<u8> {
    let script = script.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(script);
    let lines =
        script.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    lines.collect::<Vec<_>>().join(&b'\n')
}

fn can_run(file: &Path) -> bool {
    fs::metadata(file).is_ok_and(|facts| facts.permissions().mode() & 0o111 != 0)
}

fn name_of(path: &Path) -> String {
    printable(path.file_name().unwrap_or_default().as_encoded_bytes())
}
