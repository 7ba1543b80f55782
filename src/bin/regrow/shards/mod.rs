//! `regrow shards`: checking and repairing the bare shard files of another program.
//!
//! There are no checksums, so all that is known comes from the spare shards. `judge` goes through
//! every byte first, and only then is anything written.

mod files;
mod judge;
mod reading;
mod report;
mod rivals;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use regrow::Code;

use crate::access::Access;
use crate::atomic::{self, Draft};
use crate::size;
use crate::status::Status;
use files::Files;
use judge::{Judgement, judge};
use reading::Reading;
use report::{BadShard, Report, State};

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
        /// Also replace the files that are corrupt, and keep them in regrow-kept/ beside them
        #[arg(long, short)]
        force: bool,
        /// Write even if nothing vouches for the result, as when no shard is spare
        #[arg(long)]
        unchecked: bool,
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

pub fn run(command: &Command) -> Result<Report> {
    let (Command::Verify(arguments) | Command::Repair { arguments, .. }) = command;
    let (code, paths) = (Code::new(&arguments.profile)?, &arguments.files);
    let named = Files::open(paths, &code, arguments.chunk_size)?;
    let is_absent = |shard: usize| named.length(shard).is_none();
    let is_vouched = |it: &Result<Judgement>| it.as_ref().is_ok_and(|it| it.doubts.is_empty());
    let (mut files, mut judgement) = (&named, judge(&code, &named));

    // A repair that is stopped between keeping a file and publishing the new one leaves a gap, and
    // the rest may need the kept file's sound bytes.
    let source = |(shard, path): (usize, &PathBuf)| {
        let kept = is_absent(shard).then(|| last_kept(path)).flatten();
        kept.unwrap_or_else(|| path.clone())
    };
    let sources: Vec<PathBuf> = paths.iter().enumerate().map(source).collect();
    let with_kept = (!is_vouched(&judgement) && sources != *paths)
        .then(|| Files::open(&sources, &code, arguments.chunk_size));
    if let Some(Ok(with_kept)) = &with_kept {
        let second = judge(&code, with_kept);
        if is_vouched(&second) {
            (files, judgement) = (with_kept, second);
        }
    }
    let judgement = judgement?;

    let describe = |(shard, path): (usize, &PathBuf)| {
        let (state, detail) = if is_absent(shard) {
            (State::Missing, "there is no such file".into())
        } else {
            let (_, fault) = judgement.corrupt.iter().find(|it| it.0 == shard)?;
            (State::Corrupt, fault.clone())
        };
        Some(BadShard {
            shard,
            file: path.display().to_string(),
            state,
            detail,
            kept: None,
        })
    };
    let mut bad_shards: Vec<BadShard> = paths.iter().enumerate().filter_map(describe).collect();
    let checked = judgement.doubts.is_empty();
    let (may_write, force) = match *command {
        Command::Verify(_) => (false, false),
        Command::Repair {
            force, unchecked, ..
        } => (checked || unchecked, force),
    };
    let is_wanted = |bad: &&mut BadShard| may_write && (force || bad.state == State::Missing);
    let mut wanted: Vec<&mut BadShard> = bad_shards.iter_mut().filter(is_wanted).collect();
    let repaired_shards: Vec<usize> = wanted.iter().map(|bad| bad.shard).collect();
    let mut notes = judgement.doubts.clone();
    if !wanted.is_empty() {
        write(paths, files, &judgement, &mut wanted, &mut notes)?;
    }
    let outvoted = judgement.reading.used(|tally| tally.wrong_bytes > 0);
    let is_outvoted_data = |bad: &&BadShard| {
        bad.state == State::Corrupt
            && bad.shard < code.data_shards()
            && outvoted.contains(&bad.shard)
    };
    notes.extend(bad_shards.iter().filter(is_outvoted_data).map(|bad| {
        let file = bad.kept.as_ref().unwrap_or(&bad.file);
        format!("If {file} was changed on purpose, it is right and the parities are stale.")
    }));
    Ok(Report {
        status: match bad_shards.len() - repaired_shards.len() {
            _ if !checked && !may_write => Status::Unchecked,
            0 => Status::Ok,
            _ => Status::Damaged,
        },
        profile: code.profile().into(),
        shard_bytes: files.shard_bytes,
        checked,
        bad_shards,
        repaired_shards,
        notes,
    })
}

/// The file that `atomic::keep` last moved away from `path`.
fn last_kept(path: &Path) -> Option<PathBuf> {
    let name = path.file_name()?;
    let folder = atomic::folder_of(path).join(atomic::KEPT_FOLDER);
    let mut kept = atomic::starting_with(&folder, name.as_encoded_bytes());
    kept.retain(|file| file.file_stem() == Some(name));
    let number = |file: &PathBuf| file.extension()?.to_str()?.parse::<u64>().ok();
    kept.into_iter().max_by_key(number)
}

/// Gives the wanted shards their files, and records where the old ones are.
fn write(
    paths: &[PathBuf],
    files: &Files,
    judgement: &Judgement,
    wanted: &mut [&mut BadShard],
    notes: &mut Vec<String>,
) -> Result<()> {
    // The absent ones come first, so that an interruption finds as many files as can be.
    wanted.sort_by_key(|bad| bad.state);
    if !judgement.doubts.is_empty() {
        // A new draft removes the old ones, which may be from a run that had more to go on.
        for draft in wanted.iter().flat_map(|it| Draft::all_of(&paths[it.shard])) {
            let kept = atomic::keep(&draft)?;
            notes.push(format!(
                "An earlier run's draft is kept as {}.",
                kept.display()
            ));
        }
        notes.push(
            "What was written may be wrong, and a later `verify` will agree with it whatever the \
             truth."
                .into(),
        );
    }
    let present = paths.iter().filter_map(|path| Access::of(path).ok());
    let access = present.min_by_key(Access::breadth);
    let start = |bad: &&mut BadShard| {
        Draft::output(
            &paths[bad.shard],
            bad.state == State::Corrupt,
            access.as_ref(),
        )
    };
    let drafts: Vec<Draft> = wanted.iter().map(start).collect::<Result<_>>()?;

    let judged = &judgement.reading;
    let (mut again, mut shards) = (Reading::new(&judged.code, &judged.left_out), Vec::new());
    files.scan("repairing", |window, found| {
        if !again.step(window, found, &mut shards)? {
            return Ok(false);
        }
        for (bad, draft) in wanted.iter().zip(&drafts) {
            let pieces = shards[bad.shard].chunks(window.width);
            (pieces.zip(window.offsets())).try_for_each(|(it, at)| draft.write_at(it, at))?;
        }
        Ok(true)
    })?;
    ensure!(
        again.is_whole() && again.has_same_shards(judged),
        "the files changed, or became unreadable, after they were checked; nothing was written"
    );
    drafts.iter().try_for_each(Draft::sync)?;

    let publish = |(bad, draft): (&mut &mut BadShard, Draft)| {
        if bad.state == State::Corrupt {
            bad.kept = Some(atomic::keep(draft.path())?.display().to_string());
        }
        draft.publish(false)
    };
    (wanted.iter_mut().zip(drafts).try_for_each(publish)).with_context(|| {
        format!(
            "the repair is unfinished, so run it again; any file that it moved is in {}/ beside \
             its old place",
            atomic::KEPT_FOLDER
        )
    })
}
