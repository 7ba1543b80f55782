//! The files of the agent's own volume server, in its folders or through its calls.

use std::fs::{File, Permissions};
use std::ops::Range;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tempfile::NamedTempFile;

use super::blocking;
use crate::address::Address;
use crate::protocol::{AgentStatus, Volume, WINDOW_BYTES, extension, pieces};
use crate::rpc::Network;
use crate::seaweed::server::Server;

/// A file's length and CRC32C.
pub type Digest = (u64, u32);

/// Where a shard's bytes come from.
pub enum Source {
    File(Arc<File>),
    Server(Server, u32, u32),
}

impl Source {
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let bytes = range.end - range.start;
        match self {
            Self::Server(server, volume, shard) => {
                server.read(*volume, *shard, range.start, bytes).await
            }
            Self::File(file) => {
                let (file, mut content) = (file.clone(), vec![0; bytes as usize]);
                blocking(move || {
                    file.read_exact_at(&mut content, range.start)?;
                    Ok(content.into())
                })
                .await
            }
        }
    }
}

/// A file under a name that the server ignores. It is removed when this is dropped.
pub struct Staged {
    name: NamedTempFile,
    file: Arc<File>,
}

impl Staged {
    pub fn source(&self) -> Source {
        Source::File(self.file.clone())
    }

    pub async fn write(&self, offset: u64, content: Bytes) -> Result<()> {
        let file = self.file.clone();
        let written = blocking(move || Ok(file.write_all_at(&content, offset)?)).await;
        written.with_context(|| format!("cannot write {}", self.name.path().display()))
    }
}

pub struct Store {
    pub server: Server,
    /// The server's folders, if the agent may use them.
    folders: Vec<PathBuf>,
    /// Where files are staged if it may not.
    spool: PathBuf,
    /// How the names of this agent's staged files begin.
    prefix: String,
}

fn free_bytes(folder: &Path) -> u64 {
    rustix::fs::statvfs(folder).map_or(0, |it| it.f_bavail.saturating_mul(it.f_frsize))
}

impl Store {
    pub fn new(
        server: &Address,
        network: &Network,
        folders: Vec<PathBuf>,
        spool: PathBuf,
    ) -> Result<Self> {
        let store = Self {
            server: Server::new(server, network)?,
            folders,
            spool,
            prefix: format!(".regrow-{server}-"),
        };
        for folder in store.staging_folders() {
            ensure!(folder.is_dir(), "{} is not a folder", folder.display());
        }
        Ok(store)
    }

    fn staging_folders(&self) -> &[PathBuf] {
        match self.folders.is_empty() {
            true => std::slice::from_ref(&self.spool),
            false => &self.folders,
        }
    }

    /// Removes what this agent was staging when it was last killed.
    pub fn remove_leftovers(&self) -> Result<()> {
        for folder in self.staging_folders() {
            let about = || format!("cannot tidy {}", folder.display());
            for entry in folder.read_dir().with_context(about)?.flatten() {
                if entry
                    .file_name()
                    .to_string_lossy()
                    .starts_with(&self.prefix)
                {
                    std::fs::remove_file(entry.path()).with_context(about)?;
                }
            }
        }
        Ok(())
    }

    pub async fn status(&self) -> Result<AgentStatus> {
        let disks = self.server.disks().await;
        let disks = disks.context("the agent cannot reach its volume server")?;
        let rooms = self.staging_folders().iter().map(|it| free_bytes(it));
        let staging_bytes = rooms.max().unwrap_or(0);
        Ok(AgentStatus {
            free_bytes: match self.folders.is_empty() {
                true => disks.first().map_or(0, |disk| disk.free_bytes),
                false => staging_bytes,
            },
            staging_bytes,
        })
    }

    fn find(&self, volume: &Volume, extension: &str) -> Option<PathBuf> {
        let mut paths = self
            .folders
            .iter()
            .map(|it| it.join(volume.file(extension)));
        paths.find(|path| path.exists())
    }

    /// A shard, if the server has it mounted. No other file can be opened for a peer.
    pub async fn open(&self, volume: &Volume, shard: u32) -> Result<Source> {
        let through_server = Source::Server(self.server.clone(), volume.id, shard);
        let Some(path) = self.find(volume, &extension(shard)) else {
            return Ok(through_server);
        };
        through_server.read(0..1).await?;
        let file = File::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Source::File(Arc::new(file)))
    }

    /// The folder that has other files of the volume, since a shard needs the index beside it, or
    /// else the one with the most room.
    pub fn folder_for(&self, volume: &Volume) -> &Path {
        let extensions = || (0..volume.shards()).map(extension).chain([".ecx".into()]);
        let has_volume = |it: &Path| extensions().any(|end| it.join(volume.file(&end)).exists());
        let folders = self.staging_folders().iter();
        let best = folders.max_by_key(|it| (has_volume(it), free_bytes(it)));
        best.unwrap_or(&self.spool)
    }

    pub fn stage(&self, folder: &Path) -> Result<Staged> {
        let name = tempfile::Builder::new()
            .prefix(&self.prefix)
            .tempfile_in(folder);
        let name = name.with_context(|| format!("cannot write in {}", folder.display()))?;
        let file = Arc::new(name.as_file().try_clone()?);
        Ok(Staged { name, file })
    }

    /// The folder in which a staged file lies.
    pub fn folder_of<'a>(&'a self, staged: &'a Staged) -> &'a Path {
        staged.name.path().parent().unwrap_or(&self.spool)
    }

    /// What the server finds under this name, in any of its folders.
    pub async fn digest(&self, volume: &Volume, extension: &str) -> Result<Option<Digest>> {
        let Some((first, mut rest)) = self.server.open(volume, extension).await? else {
            return Ok(None);
        };
        let (mut bytes, mut crc) = (first.len() as u64, crc32c::crc32c(&first));
        while let Some(piece) = rest.next().await? {
            bytes += piece.bytes.len() as u64;
            crc = crc32c::crc32c_append(crc, &piece.bytes);
        }
        Ok(Some((bytes, crc)))
    }

    /// Refuses a volume that the server would get on one disk and look for on another.
    pub async fn check_can_add(&self, is_mounted: bool) -> Result<()> {
        ensure!(
            !self.folders.is_empty() || !is_mounted || self.server.disks().await?.len() == 1,
            "a server with several disks can take a further shard only if its agent has --dir"
        );
        Ok(())
    }

    /// Makes a staged file one of the volume's, which must not be in use. The server has then been
    /// seen to read it back whole.
    pub async fn put(
        &self,
        volume: &Volume,
        extension: &str,
        staged: &Staged,
        digest: Digest,
    ) -> Result<()> {
        if self.digest(volume, extension).await? == Some(digest) {
            return Ok(());
        }
        let path = self.folder_of(staged).join(volume.file(extension));
        let written = match self.folders.is_empty() {
            true => self.send(volume, extension, staged, digest.0).await,
            false => {
                self.rename(staged, self.find(volume, extension), path.clone())
                    .await
            }
        };
        let found = self.digest(volume, extension).await;
        if matches!(found, Ok(Some(found)) if found == digest) {
            return written;
        }
        // The server would mount it when it next starts, unless it is empty or gone.
        if self.folders.is_empty() && !matches!(found, Ok(None)) {
            drop(self.server.write(volume, extension, stream::empty()).await);
        } else if !self.folders.is_empty() && written.is_ok() {
            std::fs::remove_file(path)?;
        }
        written.and(found)?;
        let name = volume.file(extension);
        Err(anyhow!(
            "the server does not read {name} as it was written: are its folders --dir?"
        ))
    }

    /// A file that is in the way is kept, under a name that the server ignores.
    async fn rename(&self, staged: &Staged, old: Option<PathBuf>, new: PathBuf) -> Result<()> {
        let (file, from) = (staged.file.clone(), staged.name.path().to_owned());
        let about = format!("cannot write {}", new.display());
        blocking(move || {
            file.set_permissions(Permissions::from_mode(0o644))?;
            file.sync_all()?;
            if let Some(old) = old {
                std::fs::rename(&old, old.with_added_extension("replaced"))?;
            }
            std::fs::rename(from, &new)?;
            Ok(File::open(new.parent().unwrap_or(&new))?.sync_all()?)
        })
        .await
        .context(about)
    }

    async fn send(
        &self,
        volume: &Volume,
        extension: &str,
        staged: &Staged,
        bytes: u64,
    ) -> Result<()> {
        let (file, (fail, mut failure)) = (staged.file.clone(), tokio::sync::mpsc::channel(1));
        let read = move |range| {
            let (source, fail) = (Source::File(file.clone()), fail.clone());
            async move {
                match source.read(range).await {
                    Ok(piece) => piece,
                    // Ending the stream here would pass a part off as the whole.
                    Err(error) => (fail.try_send(error), std::future::pending().await).1,
                }
            }
        };
        let content = stream::iter(pieces(0..bytes, WINDOW_BYTES)).then(read);
        tokio::select! {
            written = self.server.write(volume, extension, content) => {
                written.context("the server does not take the file; an agent with --dir can write it")
            }
            Some(error) = failure.recv() => Err(error),
        }
    }
}
