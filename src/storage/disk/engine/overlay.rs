//! A view of a file for redb, in which all changes stay in memory.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::Path,
};

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

#[derive(Debug)]
pub struct Overlay(Mutex<View>);

#[derive(Debug)]
struct View {
    file: File,
    /// How much of the file shows. The rest of the view begins as zeros.
    shown: u64,
    length: u64,
    /// Each write with its offset, the oldest first. Opening a file takes few.
    writes: Vec<(u64, Vec<u8>)>,
}

impl Overlay {
    pub fn of(path: &Path) -> io::Result<Overlay> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        // redb would take it for a new database.
        if length == 0 {
            return Err(io::Error::other(format!("{} is empty", path.display())));
        }
        Ok(Overlay(Mutex::new(View { file, shown: length, length, writes: Vec::new() })))
    }
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().length)
    }

    fn read(&self, start: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let view = &mut *self.0.lock();
        let end = start.saturating_add(out.len() as u64);
        if end > view.length {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let (from_file, zeros) =
            out.split_at_mut(end.min(view.shown).saturating_sub(start) as usize);
        view.file.seek(SeekFrom::Start(start))?;
        view.file.read_exact(from_file)?;
        zeros.fill(0);
        for (offset, bytes) in &view.writes {
            let from = start.max(*offset);
            let to = end.min(offset + bytes.len() as u64);
            if from < to {
                out[(from - start) as usize..(to - start) as usize]
                    .copy_from_slice(&bytes[(from - offset) as usize..(to - offset) as usize]);
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        self.0.lock().writes.push((offset, bytes.into()));
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let view = &mut *self.0.lock();
        view.length = length;
        view.shown = view.shown.min(length);
        for (offset, bytes) in &mut view.writes {
            bytes.truncate(length.saturating_sub(*offset) as usize);
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }
}

#[test]
fn a_view_shows_its_changes_and_its_file_does_not() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "abcdef").unwrap();
    let view = Overlay::of(file.path()).unwrap();
    view.write(2, b"XYZ").unwrap();
    view.set_len(4).unwrap();
    view.set_len(7).unwrap();
    let mut seen = [9; 6];
    view.read(1, &mut seen).unwrap();
    assert_eq!(&seen, b"bXY\0\0\0");
    assert!(view.read(2, &mut seen).is_err());
    assert_eq!(std::fs::read(&file).unwrap(), b"abcdef");
}
