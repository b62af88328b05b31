//! A copy of fjall's folder that fjall may ruin. Tables never change, so links do for them.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::{OnDamage, journal};
use crate::files;

/// Is deleted when dropped.
pub struct ScratchCopy(PathBuf);

impl ScratchCopy {
    pub fn of(database: &Path, on_damage: OnDamage) -> io::Result<ScratchCopy> {
        let copy = ScratchCopy(database.with_extension("trial"));
        // A kill during the last trial has left it.
        files::remove_folder(copy.path())?;
        copy_folder(database, copy.path(), on_damage)?;
        Ok(copy)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for ScratchCopy {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

fn copy_folder(from: &Path, to: &Path, on_damage: OnDamage) -> io::Result<()> {
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        let original = from.join(&name);
        if let Err(error) = copy(&original, &to.join(&name), on_damage) {
            let cause = format!("{}: {error}", original.display());
            match on_damage {
                OnDamage::Refuse => return Err(io::Error::new(error.kind(), cause)),
                OnDamage::SaveWhatIsLeft => tracing::warn!("left out {cause}"),
            }
        }
    }
    Ok(())
}

fn copy(from: &Path, to: &Path, on_damage: OnDamage) -> io::Result<()> {
    let about = fs::metadata(from)?;
    let is_table = from.parent().is_some_and(|folder| folder.ends_with("tables"));
    if about.is_dir() {
        copy_folder(from, to, on_damage)
    } else if journal::number_of(from).is_some() {
        fs::write(to, journal::written_part(from)?)
    } else if is_table && fs::hard_link(from, to).is_ok() {
        Ok(())
    } else {
        fs::copy(from, to).map(drop)
    }
}
