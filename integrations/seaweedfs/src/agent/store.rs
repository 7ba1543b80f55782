//! The folders of the agent's own volume server: what they hold, and where a shard may go.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use tempfile::TempPath;

use super::blocking;
use super::staged::{Staged, is_same};
use crate::address::Address;
use crate::protocol::{AgentStatus, Status, fresh_number};
use crate::rpc::{Damaged, Network};
use crate::seaweed::server::{Server, ServerStatus};
use crate::seaweed::volume::{MOST_SHARDS, Volume, extension};

/// Where a shard's bytes come from.
pub enum Source {
    File(Arc<File>),
    Server(Server, u32, u32),
}

impl Source {
    /// The error is `Damaged` if it is this range that cannot be had.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let bytes = range.end - range.start;
        match self {
            Self::Server(server, volume, shard) => {
                server.read(*volume, *shard, range.start, bytes).await
            }
            Self::File(file) => {
                let (file, mut content) = (file.clone(), vec![0; bytes as usize]);
                blocking(move || {
                    let read = file.read_exact_at(&mut content, range.start);
                    read.map_err(|error| Damaged(error.to_string()))?;
                    Ok(content.into())
                })
                .await
            }
        }
    }
}

/// Where a volume's files go.
pub struct Place {
    pub shards: PathBuf,
    /// The server's folder for indexes, or else the same.
    pub index: PathBuf,
}

pub struct Store {
    pub server: Server,
    /// Those that the operator has named.
    named: Vec<PathBuf>,
    /// When the server was last seen to have them all, or else why they are not used.
    proof: Mutex<Result<Instant, String>>,
    /// How the names of this agent's staged files begin.
    prefix: String,
}

/// Less the hundredth at which a server stops writing to a disk.
fn free_bytes(folder: &Path) -> u64 {
    let free =
        |it: rustix::fs::StatVfs| it.f_bavail.saturating_sub(it.f_blocks / 100) * it.f_frsize;
    rustix::fs::statvfs(folder).map_or(0, free)
}

pub fn has_shards(folder: &Path, volume: &Volume) -> bool {
    (0..MOST_SHARDS).any(|shard| folder.join(volume.file(&extension(shard))).exists())
}

impl Store {
    pub fn new(server: &Address, network: &Network, folders: &[PathBuf]) -> Result<Self> {
        let mut named = Vec::new();
        for folder in folders {
            ensure!(folder.is_dir(), "{} is not a folder", folder.display());
            if !named.iter().any(|it: &PathBuf| is_same(it, folder)) {
                named.push(std::path::absolute(folder)?);
            }
        }
        Ok(Self {
            server: Server::new(server, network)?,
            named,
            proof: Mutex::new(Err("its agent has not reached it yet".into())),
            prefix: format!(".regrow-{server}-"),
        })
    }

    /// Removes what this agent was staging when it was last killed.
    pub fn remove_leftovers(&self) -> Result<()> {
        for folder in &self.named {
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

    fn proof(&self) -> MutexGuard<'_, Result<Instant, String>> {
        self.proof.lock().expect("nothing panics here")
    }

    /// None unless they are the server's.
    pub fn folders(&self) -> &[PathBuf] {
        if self.proof().is_ok() {
            &self.named
        } else {
            &[]
        }
    }

    /// Has the server find a new file in each folder, unless it has done so within `age`. A neighbour's
    /// folder or a copy looks like its own, and would be scrubbed and changed in its place.
    pub async fn prove_folders(&self, age: Duration) -> Result<()> {
        if self.proof().as_ref().is_ok_and(|it| it.elapsed() < age) {
            return Ok(());
        }
        for folder in &self.named {
            let probe = Volume {
                collection: format!("{}{:x}", self.prefix, fresh_number()?),
                ..Volume::default()
            };
            // A folder that is full or read-only can still help.
            let path = folder.join(probe.file(".probe"));
            let Ok(_file) = File::create_new(&path).map(|_| TempPath::try_from_path(path)) else {
                continue;
            };
            if !self.server.has_file(&probe, ".probe").await? {
                *self.proof() = Err(format!(
                    "its agent's --dir {} is not one of its folders",
                    folder.display()
                ));
                return Ok(());
            }
        }
        *self.proof() = Ok(Instant::now());
        Ok(())
    }

    pub fn stage(&self, folder: &Path) -> Result<Staged> {
        Staged::new(folder, &self.prefix)
    }

    /// Every file of this name in the folders.
    pub fn find(&self, volume: &Volume, extension: &str) -> Vec<PathBuf> {
        let paths = self
            .folders()
            .iter()
            .map(|it| it.join(volume.file(extension)));
        paths.filter(|path| path.exists()).collect()
    }

    /// A shard's file, or else what the server still has open. No other file can be read for a peer.
    pub fn open(&self, volume: &Volume, shard: u32) -> Source {
        let paths = self.find(volume, &extension(shard));
        match paths.first().and_then(|path| File::open(path).ok()) {
            Some(file) => Source::File(Arc::new(file)),
            None => Source::Server(self.server.clone(), volume.id, shard),
        }
    }

    /// The folder of each of the server's disks, and its folder for indexes if that was named. It is an
    /// error if the agent must not write.
    pub fn disks(&self, status: &ServerStatus) -> Result<(Vec<&PathBuf>, Option<&PathBuf>)> {
        ensure!(!self.named.is_empty(), "its agent has no --dir");
        self.proof().clone().map_err(anyhow::Error::msg)?;
        let named = |theirs: &Path| {
            let is_it = |it: &&PathBuf| match theirs.is_absolute() {
                true => is_same(it, theirs),
                false => it.ends_with(theirs.strip_prefix(".").unwrap_or(theirs)),
            };
            self.folders().iter().find(is_it)
        };
        let theirs = Vec::from_iter(status.disks.iter().map(|it| Path::new(&it.folder)));
        let mut disks = Vec::from_iter(theirs.iter().filter_map(|it| named(it)));
        // In a container the server may know its only folder by another path.
        if (theirs.len(), self.folders().len()) == (1, 1) {
            disks = vec![&self.folders()[0]];
        }
        let mut others = self.folders().iter().filter(|it| !disks.contains(it));
        let (index, surplus) = (others.next(), others.next());
        ensure!(
            disks.len() == theirs.len() && surplus.is_none(),
            "its agent's --dir must name the server's folders {theirs:?}, and at most its folder for \
             indexes besides"
        );
        ensure!(!status.state.is_in_maintenance, "it is in maintenance mode");
        Ok((disks, index))
    }

    /// The first disk with shards of the volume, which is the only one that older servers read it from.
    /// Else it is the one with the most room, of this type if one is given.
    pub async fn place(&self, volume: &Volume, disk_type: Option<&str>) -> Result<Place> {
        let (mut disks, index) = self.disks(&self.server.status().await?)?;
        if let Some(&first) = disks.iter().find(|it| has_shards(it, volume)) {
            disks = vec![first];
        } else if let Some(wanted) = disk_type {
            let types = self.server.disk_types().await?;
            let mut types = types.iter().map(|it| if it == "hdd" { "" } else { it });
            disks.retain(|_| types.next() == Some(wanted));
        }
        let best = disks.into_iter().max_by_key(|it| free_bytes(it));
        let shards = best.context("it has no disk of the volume's type")?;
        Ok(Place {
            shards: shards.clone(),
            index: index.unwrap_or(shards).clone(),
        })
    }

    /// A server takes shards beside a plain volume for a failed encoding, and deletes them as it starts.
    pub async fn check_takes_shards(&self, volume: &Volume) -> Result<()> {
        for extension in [".dat", ".idx"] {
            if self.server.has_file(volume, extension).await? {
                bail!(
                    "it has {}, beside which it would delete a shard",
                    volume.file(extension)
                );
            }
        }
        Ok(())
    }

    pub async fn status(&self, Status { volume, disk_type }: Status) -> Result<AgentStatus> {
        let reason = |error: anyhow::Error| format!("{error:#}");
        if volume.is_some() {
            // Every scrub and repair of a volume begins with this call.
            self.prove_folders(Duration::ZERO).await?;
        }
        let mut status = AgentStatus {
            read_only: self.disks(&self.server.status().await?).err().map(reason),
            has_folders: !self.folders().is_empty(),
            ..AgentStatus::default()
        };
        let mut paths = Vec::new();
        if let Some(volume) = &volume {
            volume.check(&[])?;
            paths.extend((0..MOST_SHARDS).flat_map(|it| self.find(volume, &extension(it))));
            status.has_index = self.server.has_file(volume, ".ecx").await?;
            status.obstacle = self.check_takes_shards(volume).await.err().map(reason);
            match self.place(volume, disk_type.as_deref()).await {
                Ok(place) => status.free_bytes = free_bytes(&place.shards),
                Err(error) => status.read_only = Some(reason(error)),
            }
        }
        let listed = Vec::from_iter(self.folders().iter().filter(|_| volume.is_none()).cloned());
        blocking(move || {
            // The shards of a folder that cannot be listed are as good as gone.
            let entries = listed.iter().filter_map(|it| it.read_dir().ok()).flatten();
            for path in entries.flatten().map(|it| it.path()).chain(paths) {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                let is_shard = name
                    .rsplit_once(".ec")
                    .is_some_and(|it| it.1.parse::<u8>().is_ok());
                if let Some(file) = is_shard.then(|| path.metadata().ok()).flatten() {
                    status.files.entry(name.into()).or_insert(file.len());
                }
            }
            Ok(status)
        })
        .await
    }
}
