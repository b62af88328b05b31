//! Cutting a download into hand-ins. Each entry is known by its own name, so an instructor can add a
//! folder to an unpacked download.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
};

use mydynamo::unstable::printable;
use time::OffsetDateTime;

use super::{
    archive::{is_archive, stem, unpack_class},
    export::{METADATA, read_export},
    folders::{entries, is_project, projects},
    handin::{Handin, Student},
    names::{Named, before_renaming, from_canvas, from_moodle},
};
use crate::scratch::Scratch;

const NAME_BYTES: usize = 150;

pub struct Download {
    /// In the order of their names.
    pub handins: Vec<Handin>,
    /// The files that are nobody's.
    pub passed_over: Vec<String>,
    /// Holds the hand-ins' files, if they came in a zip file.
    _unpacked: Option<Scratch>,
}

impl Download {
    /// `out` is left out, if it is in the source. A hand-in from Gradescope is late after `due`.
    pub fn open(
        source: &Path,
        out: &Path,
        command: &[OsString],
        due: Option<OffsetDateTime>,
    ) -> Result<Download, String> {
        let source = source.canonicalize().map_err(|error| error.to_string())?;
        let unpacked = source.is_file().then(Scratch::new).transpose();
        let unpacked = unpacked.map_err(|error| format!("no temporary folder: {error}"))?;
        let folder = unpacked.as_ref().map_or(&*source, Scratch::path);
        let mut troubles = BTreeMap::new();
        if unpacked.is_some() {
            troubles = unpack_class(&source, folder).map_err(|error| {
                format!("{error}; give a folder, or the zip file of a download")
            })?;
        }
        let out = out.canonicalize().ok();
        let list = |folder: &Path| {
            let mut paths = entries(folder).map_err(|error| error.to_string())?;
            paths.retain(|path| Some(path) != out.as_ref());
            Ok::<_, String>(paths)
        };
        let wrapper = wrapper(&list(folder)?, command);
        let folder = wrapper.as_deref().unwrap_or(folder);
        let exported = match folder.join(METADATA).exists() {
            true => read_export(folder, due)?,
            false if due.is_some() => {
                return Err("only Gradescope's export has times for --due".into());
            }
            false => BTreeMap::new(),
        };
        let (mut handins, passed_over) = sort_out(&list(folder)?, exported);
        for handin in &mut handins {
            handin.is_plain_folder &= unpacked.is_none();
            let is_its = |place: &&PathBuf| {
                handin
                    .pieces
                    .iter()
                    .any(|(own, _)| place.starts_with(own) || own.starts_with(place))
            };
            let trouble = troubles.keys().find(is_its).map(|place| troubles[place].clone());
            let is_empty =
                handin.pieces.is_empty().then(|| "the download has no file of it".into());
            handin.trouble = trouble.or(is_empty);
        }
        give_names(&mut handins);
        handins.sort_by(|first, second| first.name.cmp(&second.name));
        Ok(Download { handins, passed_over, _unpacked: unpacked })
    }
}

/// The one folder that an archive often has around all the others.
fn wrapper(paths: &[PathBuf], command: &[OsString]) -> Option<PathBuf> {
    let mut submissions = paths.iter().filter(|path| path.is_dir() || named(path).is_some());
    let only =
        submissions.next().filter(|only| named(only).is_none() && submissions.next().is_none())?;
    let inner = entries(only).ok().filter(|_| !only.with_file_name(METADATA).exists())?;
    let is_download = inner.iter().any(|path| path.ends_with(METADATA) || named(path).is_some());
    let is_submission =
        |path: &&PathBuf| is_archive(path) || path.is_dir() && !projects(path, command).is_empty();
    let is_class = is_download || inner.iter().filter(is_submission).count() > 1;
    (is_class && !is_project(only, command)).then(|| only.clone())
}

fn named(path: &Path) -> Option<Named> {
    let name = path.file_name()?.to_string_lossy();
    from_moodle(&name).or_else(|| from_canvas(&name).filter(|_| !path.is_dir()))
}

/// Returns the hand-ins, and the names of the files that are in none.
fn sort_out(
    paths: &[PathBuf],
    mut exported: BTreeMap<String, Handin>,
) -> (Vec<Handin>, Vec<String>) {
    let (mut of_students, mut plain, mut passed_over) = (BTreeMap::new(), Vec::new(), Vec::new());
    for path in paths {
        let file = path.file_name().unwrap_or_default();
        if let Some(handin) = exported.get_mut(&*file.to_string_lossy()) {
            handin.pieces.push((path.clone(), if path.is_dir() { "".into() } else { file.into() }));
        } else if let Some(Named { student, is_late, path: inner }) = named(path) {
            let name = student.label();
            let new =
                Handin { name: name.clone().into(), students: vec![student], ..Handin::default() };
            let handin = of_students.entry(name).or_insert(new);
            handin.is_late |= is_late;
            handin.pieces.extend(inner.map(|inner| (path.clone(), safe_file_name(&inner, path))));
        } else if path.is_dir() {
            plain.push(Handin { is_plain_folder: true, ..whole(file.into(), path, "".into()) });
        } else if is_archive(path) && !path.with_file_name(stem(path)).is_dir() {
            plain.push(whole(stem(path).into(), path, file.into()));
        } else if file != METADATA {
            passed_over.push(printable(file.as_encoded_bytes()));
        }
    }
    of_students.values_mut().for_each(undo_renaming);
    (
        plain.into_iter().chain(of_students.into_values()).chain(exported.into_values()).collect(),
        passed_over,
    )
}

fn whole(name: OsString, path: &Path, inner: PathBuf) -> Handin {
    let students = vec![Student::named(name.to_string_lossy())];
    Handin { name, students, pieces: vec![(path.into(), inner)], ..Handin::default() }
}

/// A student chooses this name, and `..` must not lead out of their folder.
fn safe_file_name(inner: &str, path: &Path) -> PathBuf {
    match inner {
        "" if path.is_dir() => PathBuf::new(),
        "" | "." | ".." => "unnamed".into(),
        _ => inner.into(),
    }
}

/// Only Canvas renames files. A name that another file mentions is the student's own.
fn undo_renaming(handin: &mut Handin) {
    let pieces = handin.pieces.clone();
    let earlier = |inner: &Path| before_renaming(&inner.to_string_lossy());
    for (path, inner) in &mut handin.pieces {
        let is_from_canvas =
            from_moodle(&path.file_name().unwrap_or_default().to_string_lossy()).is_none();
        let forbids = |(other, its_name): &(PathBuf, PathBuf)| {
            other != path && (earlier(its_name) == earlier(inner) || mentions(other, inner))
        };
        if is_from_canvas && Path::new(&earlier(inner)) != inner && !pieces.iter().any(forbids) {
            *inner = safe_file_name(&earlier(inner), path);
        }
    }
}

fn mentions(file: &Path, name: &Path) -> bool {
    let is_small = fs::metadata(file).is_ok_and(|facts| facts.len() < 1 << 20);
    is_small && fs::read_to_string(file).is_ok_and(|text| text.contains(&*name.to_string_lossy()))
}

/// Makes each name fit for a folder, and unlike the others even where case does not count.
pub fn give_names(handins: &mut [Handin]) {
    let lower = |name: &OsString| name.to_string_lossy().to_lowercase();
    let (plain, others): (Vec<_>, Vec<_>) =
        handins.iter_mut().partition(|handin| handin.is_plain_folder);
    let mut taken: BTreeSet<String> = plain.iter().map(|handin| lower(&handin.name)).collect();
    for handin in others {
        let name = handin
            .name
            .to_string_lossy()
            .replace(|sign: char| sign == '/' || sign.is_control(), "_");
        let name = name.trim_start_matches(['.', ' ']);
        let name =
            if name.is_empty() { "unnamed" } else { &name[..name.floor_char_boundary(NAME_BYTES)] };
        let mut choices =
            [name.into()].into_iter().chain((2..).map(|count| format!("{name} ({count})")));
        let free = choices.find(|choice: &String| taken.insert(choice.to_lowercase()));
        handin.name = free.unwrap_or_default().into();
    }
}
