//! `regrow shards`: checking and repairing the bare shard files of another program.
//!
//! There are no checksums, so all that is known comes from the spare shards. Every byte is checked
//! first, and only then is anything written.

mod files;
mod rivals;

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use regrow::{Code, Context, ErrorKind, Verdict};
use serde::Serialize;

use crate::access::Access;
use crate::atomic::Draft;
use crate::columns::Corrector;
use crate::status::Status;
use crate::{output, size};
use files::{Files, Window};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check that the files agree, name the absent and corrupt ones, and change nothing
    Verify(Arguments),
    /// Rebuild the files that are absent, and name the corrupt ones
    #[command(
        after_help = "Example:\n  regrow shards repair --profile \"rs k=10 m=4 matrix=backblaze\" 7.ec{00..13}"
    )]
    Repair {
        #[command(flatten)]
        arguments: Arguments,
        /// Also replace the files that are corrupt
        #[arg(long, short)]
        force: bool,
    },
}

#[derive(clap::Args)]
pub struct Arguments {
    /// The code that wrote the files, such as "rs k=10 m=4 matrix=backblaze"
    #[arg(long, short)]
    profile: String,
    /// What a file holds of one stripe, if it joins several, as Ceph's do; only codes with
    /// sub-chunks need this
    #[arg(long, value_name = "SIZE", value_parser = size::parse_positive)]
    chunk_size: Option<u64>,
    /// Every shard's file, in order, absent ones too
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

#[derive(Serialize)]
pub struct Report {
    pub status: Status,
    profile: String,
    shard_bytes: u64,
    /// Whether spare shards vouch for every byte, and so for the profile.
    checked: bool,
    bad_shards: Vec<BadShard>,
    repaired_shards: Vec<usize>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct BadShard {
    shard: usize,
    file: String,
    state: &'static str,
    detail: String,
}

/// A pass over the files.
struct Pass<'a> {
    code: &'a Code,
    files: &'a Files<'a>,
    context: Context,
    blocks: Vec<Vec<u8>>,
    corrupt: BTreeSet<usize>,
    unreadable: BTreeSet<usize>,
    is_checked: bool,
    /// Other profiles that fit too, but give other bytes for the absent shards. This is found out
    /// on the first window that is not all zeros.
    doubts: Option<Vec<String>>,
}

pub fn run(command: &Command) -> Result<Report> {
    let (Command::Verify(arguments) | Command::Repair { arguments, .. }) = command;
    let (code, paths) = (Code::new(&arguments.profile)?, &arguments.files);
    let files = Files::open(paths, &code, arguments.chunk_size)?;
    let mut pass = Pass {
        code: &code,
        files: &files,
        context: Context::new(),
        blocks: vec![Vec::new(); code.shards()],
        corrupt: BTreeSet::new(),
        unreadable: BTreeSet::new(),
        is_checked: true,
        doubts: None,
    };
    let unusable: Vec<usize> = (0..code.shards())
        .filter(|&shard| !files.is_usable(shard))
        .collect();
    if unusable.len() > code.parity_shards() {
        return Err(pass.beyond_repair(&unusable));
    }
    pass.run("checking", &[])?;

    let describe = |(shard, path): (usize, &PathBuf)| {
        let (state, detail) = match files.lengths[shard] {
            None => ("missing", "there is no such file".into()),
            Some(bytes) if bytes != files.shard_bytes => (
                "corrupt",
                format!("it has {bytes} bytes, and most have {}", files.shard_bytes),
            ),
            _ if pass.corrupt.contains(&shard) => {
                ("corrupt", "it disagrees with the others".into())
            }
            _ if pass.unreadable.contains(&shard) => ("corrupt", "it has a bad sector".into()),
            _ => return None,
        };
        let file = path.display().to_string();
        Some(BadShard {
            shard,
            file,
            state,
            detail,
        })
    };
    let bad_shards: Vec<BadShard> = paths.iter().enumerate().filter_map(describe).collect();
    let is_wanted = |shard: &usize| match command {
        Command::Verify(_) => false,
        Command::Repair { force, .. } => *force || files.lengths[*shard].is_none(),
    };
    let wanted: Vec<usize> = (bad_shards.iter().map(|bad| bad.shard).filter(is_wanted)).collect();
    let is_longer = |shard: &&usize| files.lengths[**shard] > Some(files.shard_bytes);
    if let Some(&shard) = wanted.iter().find(is_longer) {
        return Err(Status::Failed.error(format!(
            "{} is longer than most, which may have been cut short; move it away to rebuild it",
            paths[shard].display()
        )));
    }
    if !wanted.is_empty() {
        let present = paths.iter().filter_map(|path| Access::of(path).ok());
        let access = present.min_by_key(Access::breadth);
        let replaces = |shard: usize| files.lengths[shard].is_some();
        let start = |&shard: &usize| {
            Draft::output(&paths[shard], replaces(shard), access.as_ref()).map(|it| (shard, it))
        };
        let drafts: Vec<_> = wanted.iter().map(start).collect::<Result<_>>()?;
        pass.run("repairing", &drafts)?;
        drafts.iter().try_for_each(|(_, draft)| draft.sync())?;
        for (shard, draft) in drafts {
            draft.publish(replaces(shard))?;
        }
    }
    Ok(Report {
        status: match bad_shards.len() - wanted.len() {
            0 => Status::Ok,
            _ => Status::Damaged,
        },
        profile: code.profile().into(),
        shard_bytes: files.shard_bytes,
        checked: pass.is_checked,
        notes: pass.notes(),
        bad_shards,
        repaired_shards: wanted,
    })
}

impl Pass<'_> {
    fn run(&mut self, verb: &'static str, drafts: &[(usize, Draft)]) -> Result<()> {
        let progress = output::progress(verb, Some(self.files.shard_bytes));
        for window in self.files.windows() {
            self.files.read(window, &mut self.blocks)?;
            let absent: Vec<usize> = (0..self.code.shards())
                .filter(|&shard| self.blocks[shard].is_empty())
                .collect();
            let unreadable = absent.iter().filter(|&&shard| self.files.is_usable(shard));
            self.unreadable.extend(unreadable);
            if absent.len() < self.code.parity_shards() {
                self.check(window, !absent.is_empty())?;
            } else {
                self.is_checked = false;
            }
            if !complete(self.code, &mut self.context, &mut self.blocks)? {
                return Err(self.beyond_repair(&absent));
            }
            for (shard, draft) in drafts {
                let pieces = self.blocks[*shard].chunks(window.width);
                (pieces.zip(window.offsets())).try_for_each(|(it, at)| draft.write_at(it, at))?;
            }
            progress.inc(window.width as u64 * self.code.sub_chunks());
        }
        Ok(())
    }

    /// Corrects the blocks, unless another profile explains them better or they cannot be.
    fn check(&mut self, window: Window, any_absent: bool) -> Result<()> {
        let corrupt_count = match self.code.verify(&mut self.context, &self.blocks)? {
            Verdict::Consistent if any_absent => return self.look_for_doubts(),
            Verdict::Consistent => return Ok(()),
            Verdict::Unchecked(_) => {
                self.is_checked = false;
                return Ok(());
            }
            Verdict::Corrupt(shards) => shards.len(),
            _ => usize::MAX,
        };
        let rivals = rivals::that_fit(self.code, &self.blocks, corrupt_count);
        let profiles: Vec<_> = rivals.iter().map(|it| format!("\"{}\"", it.0)).collect();
        if !profiles.is_empty() {
            return Err(Status::Usage.error(format!(
                "the files do not fit \"{}\", but they fit {}; nothing was written",
                self.code.profile(),
                profiles.join(" and ")
            )));
        }
        let found = Corrector {
            code: self.code,
            context: &mut self.context,
            blocks: &mut self.blocks,
            suspects: &Vec::from_iter(0..self.code.shards()),
            most_hard_columns: 0,
        }
        .run()?;
        if let Some(column) = found.hard_columns.first() {
            return Err(Status::Unrecoverable.error(format!(
                "the files disagree at byte {}, and the spare ones do not tell which is wrong. No \
                 known matrix fits them, so check the profile and the files' order; if you know of \
                 a corrupt file, name an absent one in its place. Nothing was written",
                window.offset + *column as u64
            )));
        }
        self.corrupt.extend(found.shards);
        Ok(())
    }

    fn look_for_doubts(&mut self) -> Result<()> {
        if self.doubts.is_some() || self.blocks.iter().flatten().all(|&byte| byte == 0) {
            return Ok(());
        }
        let completed = |code: &Code| -> Result<_> {
            let mut blocks = self.blocks.clone();
            complete(code, &mut Context::new(), &mut blocks)?;
            Ok(blocks)
        };
        let (ours, mut doubts) = (completed(self.code)?, Vec::new());
        for (profile, rival) in rivals::that_fit(self.code, &self.blocks, 0) {
            if completed(&rival)? != ours {
                doubts.push(profile);
            }
        }
        self.doubts = Some(doubts);
        Ok(())
    }

    fn notes(&self) -> Vec<String> {
        let doubt = |profile| {
            format!(
                "The files also fit \"{profile}\", which gives other bytes for the absent ones."
            )
        };
        let mut notes: Vec<String> = self.doubts.iter().flatten().map(doubt).collect();
        if !self.is_checked {
            notes.push(
                "With no shard to spare, the files and the profile could not be checked.".into(),
            );
        }
        if (self.corrupt.first()).is_some_and(|&shard| shard >= self.code.data_shards()) {
            notes.push(
                "Only parities disagree. A matrix that is not known here would look the same."
                    .into(),
            );
        }
        notes
    }

    fn beyond_repair(&self, absent: &[usize]) -> anyhow::Error {
        Status::Unrecoverable.error(format!(
            "shards {} are absent, unreadable or not {} bytes long, and the others do not \
             determine them; the code can lose at most {}",
            output::list(absent),
            self.files.shard_bytes,
            self.code.parity_shards()
        ))
    }
}

/// Fills the empty blocks, and says whether the others determine them.
fn complete(code: &Code, context: &mut Context, blocks: &mut [Vec<u8>]) -> Result<bool> {
    let block_bytes = blocks.iter().map(Vec::len).max().unwrap_or(0);
    let room = |block: &Vec<u8>| vec![0; block_bytes - block.len()];
    let mut rebuilt: Vec<Vec<u8>> = blocks.iter().map(room).collect();
    match code.decode(context, blocks, &mut rebuilt) {
        Err(error) if error.kind() == ErrorKind::Unrecoverable => return Ok(false),
        result => result?,
    }
    for (block, rebuilt) in blocks.iter_mut().zip(rebuilt) {
        block.extend(rebuilt);
    }
    Ok(block_bytes > 0)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut advice = None;
        for BadShard {
            shard,
            file,
            state,
            detail,
        } in &self.bad_shards
        {
            if self.repaired_shards.contains(shard) {
                writeln!(f, "{file} was {state}, and is rebuilt")?;
                continue;
            }
            writeln!(f, "{file} is {state}: {detail}")?;
            advice = advice.max(Some(if *state == "corrupt" { " --force" } else { "" }));
        }
        for note in &self.notes {
            writeln!(f, "{note}")?;
        }
        match advice {
            Some(option) => writeln!(f, "`regrow shards repair{option}` mends this."),
            None if self.checked => writeln!(f, "All shards agree."),
            None => Ok(()),
        }
    }
}
