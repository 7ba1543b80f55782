//! Who may use a file, and giving another file the same.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use anyhow::{Result, ensure};
use rustix::fs::Mode;

const OWNER_READS: u32 = 0o400;
const GROUP_READS: u32 = 0o040;
const OTHERS_READ: u32 = 0o004;

/// A file's owner, group, mode and access control list.
#[derive(Clone)]
pub struct Access {
    owner: u32,
    group: u32,
    mode: u32,
    list: Option<Vec<u8>>,
    /// Whether the new file stands in for this one, so that its readers must not be shut out.
    binding: bool,
}

impl Access {
    /// For a file that takes the place of the one at `path`, or of one like it.
    pub fn of(path: &Path) -> io::Result<Self> {
        Ok(Self::new(&path.metadata()?, list::of_path(path)))
    }

    pub fn of_file(file: &File) -> io::Result<Self> {
        Ok(Self::new(&file.metadata()?, list::of_file(file)))
    }

    fn new(metadata: &Metadata, list: Option<Vec<u8>>) -> Self {
        Self {
            owner: metadata.uid(),
            group: metadata.gid(),
            mode: metadata.mode() & 0o7777,
            list,
            binding: true,
        }
    }

    /// For a new file that holds this one's data. As with `cp`, the umask applies.
    pub fn for_copy(self) -> Self {
        // The umask is read by setting it. No other thread makes files.
        let umask = rustix::process::umask(Mode::all());
        rustix::process::umask(umask);
        #[allow(clippy::useless_conversion, reason = "it is narrower on some systems")]
        let umask = u32::from(umask.bits());
        Self {
            mode: self.mode & 0o666 & !umask,
            binding: false,
            ..self
        }
    }

    /// Greater for a file that more people may use.
    pub fn breadth(&self) -> u32 {
        self.mode.count_ones()
    }

    pub fn lets_owner_read(&self) -> bool {
        self.mode & OWNER_READS != 0
    }

    /// Gives `file` this access, or as much of it as lets no one else in.
    pub fn give(&self, file: &File) -> Result<()> {
        // Only root can give a file away, and some file systems have no owners: the result counts.
        let _ = fchown(file, Some(self.owner), Some(self.group))
            .or_else(|_| fchown(file, None, Some(self.group)));
        let now = file.metadata()?;
        let (same_owner, same_group) = (now.uid() == self.owner, now.gid() == self.group);
        let same_list = list::set(file, self.list.as_deref().filter(|_| same_group))
            && (same_group || self.list.is_none());
        let mut mode = self.mode;
        if !(same_owner && same_group) {
            mode &= 0o777;
        }
        if !same_list {
            mode &= !0o077;
        } else if !same_group {
            let common = mode & (mode >> 3) & 0o7;
            mode = mode & !0o077 | common << 3 | common;
        }
        let readers = GROUP_READS | OTHERS_READ;
        // An owner who is replaced is taken to be in the file's group.
        let all_still_read =
            mode & readers == self.mode & readers && (same_owner || mode & GROUP_READS != 0);
        ensure!(
            all_still_read || !self.binding,
            "it could not keep its owner {}, group {} and permissions, and someone would lose \
             access; run this as root, or as that owner in that group",
            self.owner,
            self.group
        );
        match file.set_permissions(Permissions::from_mode(mode)) {
            // The mount sets the modes of such a file system.
            Err(error) if crate::atomic::is_unsupported(&error) => Ok(()),
            result => Ok(result?),
        }
    }
}

#[cfg(target_os = "linux")]
mod list {
    use std::fs::File;
    use std::path::Path;

    use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr};

    const NAME: &str = "system.posix_acl_access";
    /// Linux's limit for any attribute.
    const MAX_BYTES: usize = 64 << 10;

    fn read(get: impl FnOnce(&mut [u8]) -> rustix::io::Result<usize>) -> Option<Vec<u8>> {
        let mut room = vec![0; MAX_BYTES];
        get(&mut room).ok().map(|bytes| room[..bytes].into())
    }

    pub fn of_path(path: &Path) -> Option<Vec<u8>> {
        read(|room| getxattr(path, NAME, room))
    }

    pub fn of_file(file: &File) -> Option<Vec<u8>> {
        read(|room| fgetxattr(file, NAME, room))
    }

    /// Says whether it could. `None` removes the list that the file inherited from its folder.
    pub fn set(file: &File, list: Option<&[u8]>) -> bool {
        match list {
            Some(list) => fsetxattr(file, NAME, list, XattrFlags::empty()).is_ok(),
            None => of_file(file).is_none() || fremovexattr(file, NAME).is_ok(),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod list {
    pub fn of_path(_: &std::path::Path) -> Option<Vec<u8>> {
        None
    }

    pub fn of_file(_: &std::fs::File) -> Option<Vec<u8>> {
        None
    }

    pub fn set(_: &std::fs::File, _: Option<&[u8]>) -> bool {
        true
    }
}
