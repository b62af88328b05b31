//! Unpacking what students have packed. No entry may leave its folder, and no archive fill the disk.

use std::{
    borrow::Cow,
    cell::Cell,
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Read, Seek},
    os::unix::fs::OpenOptionsExt,
    path::{Component, Path, PathBuf},
};

use flate2::read::MultiGzDecoder;
use mydynamo::unstable::preview;
use zip::ZipArchive;

/// For all that one student has handed in, once it is unpacked.
const ROOM_BYTES: u64 = 256 << 20;
/// What even an empty file or folder takes.
const BLOCK_BYTES: u64 = 4096;
const DEEPEST: usize = 40;
/// A tar file is read even where it is left out.
const TAR_BYTES: u64 = 1 << 30;
const HEADER_BYTES: u64 = 1 << 20;

/// Those that we cannot open are here too, so that their students get a row and a reason.
const ENDINGS: &[&str] = &["zip", "tar", "gz", "tgz", "7z", "rar", "bz2", "xz", "zst"];

/// The bytes that may still be written.
pub struct Room(u64);

impl Default for Room {
    fn default() -> Room {
        Room(ROOM_BYTES)
    }
}

enum Kind {
    File { can_run: bool },
    Folder,
    Link,
}

pub fn is_archive(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
    ENDINGS.iter().any(|known| ending == *known) && path.is_file()
}

/// `ann` for `ann.tar.gz`.
pub fn stem(archive: &Path) -> PathBuf {
    let stem = Path::new(archive.file_stem().unwrap_or_default());
    if stem.extension() == Some("tar".as_ref()) { stem.with_extension("") } else { stem.into() }
}

/// What tools have made, and will make again. A Rust project's can take a gigabyte.
pub fn is_left_out(path: &Path) -> bool {
    let names: Vec<_> = path.iter().map(|name| name.to_string_lossy()).collect();
    let is_cargos = |three: &[Cow<str>]| {
        three[0] == "target"
            && ["deps", "build", "incremental", ".fingerprint"].contains(&&*three[2])
    };
    let is_pythons =
        |two: &[Cow<str>]| two[0] == "env" && ["bin", "lib", "lib64"].contains(&&*two[1]);
    let is_tools = |name: &str| {
        ["__MACOSX", ".git", "__pycache__", ".venv", "venv", ".bin"].contains(&name)
            || name.starts_with("._")
    };
    names.iter().any(|name| is_tools(name))
        || names.windows(3).any(is_cargos)
        || names.windows(2).any(is_pythons)
}

/// `folder` must be new, so that it has no link to write through. Its first bytes say what an archive
/// is, since Canvas renames `a.tar.gz` to `a.tar-1.gz`.
pub fn unpack(archive: &Path, folder: &Path, room: &mut Room) -> io::Result<()> {
    let (mut file, mut start) = (File::open(archive)?, Vec::new());
    file.by_ref().take(262).read_to_end(&mut start)?;
    file.rewind()?;
    fs::create_dir(folder)?;
    if start.starts_with(b"PK") {
        let damaged = |error| io::Error::other(format!("it is damaged or cut short ({error})"));
        let mut zip = ZipArchive::new(file).map_err(damaged)?;
        (0..zip.len()).try_for_each(|index| unpack_zip_entry(&mut zip, index, folder, room))
    } else if start.starts_with(&[0x1F, 0x8B]) {
        unpack_tar(MultiGzDecoder::new(file), folder, room)
    } else if start.get(257..) == Some(b"ustar") {
        unpack_tar(file, folder, room)
    } else {
        Err(io::Error::other("it is no zip, tar or tar.gz file"))
    }
}

/// Unpacks the zip file of a whole class. Each student's file or folder has room of its own, and
/// trouble with one spoils no other. Returns those that had trouble, with its cause.
pub fn unpack_class(archive: &Path, folder: &Path) -> io::Result<BTreeMap<PathBuf, String>> {
    let mut zip = ZipArchive::new(File::open(archive)?)?;
    let paths = (0..zip.len()).map(|index| Ok(entry_path(&mut zip, index)?.0));
    let paths: Vec<PathBuf> = paths.collect::<io::Result<_>>()?;
    let mut tops = paths.iter().filter(|path| !is_left_out(path)).map(|path| path.iter().next());
    let first = tops.next();
    let depth = if tops.all(|top| Some(top) == first) { 2 } else { 1 };

    let (mut rooms, mut troubles) = (BTreeMap::<PathBuf, Room>::new(), BTreeMap::new());
    for (index, path) in paths.iter().enumerate() {
        let share: PathBuf = path.iter().take(depth).collect();
        let place = inside(folder, &share)?;
        if troubles.contains_key(&place) {
            continue;
        }
        let room = rooms.entry(share.clone()).or_default();
        if let Err(error) = unpack_zip_entry(&mut zip, index, folder, room) {
            // An empty one stays, so that its student still gets a row.
            let _ = fs::remove_dir_all(&place);
            if share == *path {
                File::create(&place).map(drop)
            } else {
                fs::create_dir_all(&place)
            }?;
            troubles.insert(place, format!("its files cannot be unpacked: {error}"));
        }
    }
    Ok(troubles)
}

/// With whether it is a folder's. Macs do not mark their names as UTF-8, and PowerShell writes `\`.
fn entry_path(zip: &mut ZipArchive<File>, index: usize) -> io::Result<(PathBuf, bool)> {
    let entry = zip.by_index_raw(index)?;
    let name = match std::str::from_utf8(entry.name_raw()) {
        Ok(name) => name.into(),
        Err(_) => entry.name()?,
    };
    let name = name.replace('\\', "/");
    let parts: Vec<String> = name.trim_start_matches("./").split('/').map(shortened).collect();
    Ok((parts.join("/").into(), name.ends_with('/')))
}

/// A download puts its student before a file's name, which can make it too long for the disk.
fn shortened(name: &str) -> String {
    match name.len() {
        ..=255 => name.into(),
        length => {
            [&name[..name.floor_char_boundary(200)], &name[name.ceil_char_boundary(length - 40)..]]
                .concat()
        }
    }
}

fn unpack_zip_entry(
    zip: &mut ZipArchive<File>,
    index: usize,
    folder: &Path,
    room: &mut Room,
) -> io::Result<()> {
    let (path, is_folder) = entry_path(zip, index)?;
    let entry = zip.by_index(index)?;
    let kind = if is_folder {
        Kind::Folder
    } else if entry.is_symlink() {
        Kind::Link
    } else {
        Kind::File { can_run: entry.unix_mode().is_some_and(|mode| mode & 0o100 != 0) }
    };
    write_entry(folder, &path, kind, entry, room)
}

fn unpack_tar(bytes: impl Read, folder: &Path, room: &mut Room) -> io::Result<()> {
    let allowed = Cell::new(HEADER_BYTES);
    let mut archive =
        tar::Archive::new(Metered { bytes: bytes.take(TAR_BYTES), allowed: &allowed });
    for entry in archive.entries()? {
        let mut entry = entry?;
        allowed.set(u64::MAX);
        let (path, header) = (entry.path()?.into_owned(), entry.header());
        let kind = match header.entry_type() {
            kind if kind.is_dir() => Some(Kind::Folder),
            kind if kind.is_symlink() || kind.is_hard_link() => Some(Kind::Link),
            kind if kind.is_file() => Some(Kind::File { can_run: header.mode()? & 0o100 != 0 }),
            kind if kind.is_gnu_sparse() => return Err(too_large()),
            _ => None,
        };
        kind.map_or(Ok(()), |kind| write_entry(folder, &path, kind, &mut entry, room))?;
        io::copy(&mut entry, &mut io::sink())?;
        allowed.set(HEADER_BYTES);
    }
    // The checksum of a gzip file is at its very end.
    let mut rest = archive.into_inner().bytes;
    io::copy(&mut rest, &mut io::sink())?;
    if rest.limit() == 0 { Err(too_large()) } else { Ok(()) }
}

/// The tar crate reads an entry's name into memory, however long the archive says that it is.
struct Metered<'a, R> {
    bytes: R,
    allowed: &'a Cell<u64>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.bytes.read(buffer)?;
        let left = self.allowed.get().checked_sub(length as u64);
        self.allowed.set(left.ok_or_else(|| io::Error::other("an entry's header is too long"))?);
        Ok(length)
    }
}

fn write_entry(
    folder: &Path,
    path: &Path,
    kind: Kind,
    bytes: impl Read,
    room: &mut Room,
) -> io::Result<()> {
    let place = inside(folder, path)?;
    if is_left_out(path) {
        return Ok(());
    }
    room.spend(BLOCK_BYTES * place.ancestors().take_while(|new| !new.exists()).count() as u64)?;
    match kind {
        Kind::Folder => fs::create_dir_all(place),
        Kind::Link => Err(io::Error::other(format!("{} is a link", shown(path)))),
        Kind::File { can_run } => {
            fs::create_dir_all(place.parent().unwrap_or(folder))?;
            let mode = if can_run { 0o755 } else { 0o644 };
            let mut file =
                File::options().write(true).create(true).truncate(true).mode(mode).open(place)?;
            // The size that an archive states may be a lie.
            room.spend(io::copy(&mut bytes.take(room.0 + 1), &mut file)?)
        }
    }
}

fn inside(folder: &Path, path: &Path) -> io::Result<PathBuf> {
    if !path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        Err(io::Error::other(format!("{} would be written outside its folder", shown(path))))
    } else if path.components().count() > DEEPEST {
        Err(io::Error::other(format!("{} lies over {DEEPEST} folders deep", shown(path))))
    } else {
        Ok(folder.join(path))
    }
}

impl Room {
    pub fn spend(&mut self, bytes: u64) -> io::Result<()> {
        self.0 = self.0.checked_sub(bytes).ok_or_else(too_large)?;
        Ok(())
    }
}

fn too_large() -> io::Error {
    io::Error::other(format!("it takes over {} MiB", ROOM_BYTES >> 20))
}

fn shown(path: &Path) -> String {
    preview(path.as_os_str().as_encoded_bytes())
}
