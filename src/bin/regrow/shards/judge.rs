//! The one place that decides which readings of the files fit, and which files may be touched.
//!
//! There are three outcomes. An error says that no reading fits or that several do, and then nothing
//! may be written. A judgement with doubts has one reading, for which nothing vouches. A judgement
//! without any has one that the spare files confirm.

use anyhow::{Error, Result};
use regrow::Code;

use super::files::Files;
use super::reading::{Constancy, Reading};
use super::rivals;
use crate::holdings::MANIFEST_NAME;
use crate::status::Status;

/// How the user picks a reading. It moves and removes nothing, so a wrong pick loses nothing.
const CHOOSE: &str = "If you know which files are wrong, name new paths in their places, and move \
                      those into place once they are rebuilt";

pub struct Judgement {
    pub reading: Reading,
    /// Why nothing vouches for the reading, in sentences.
    pub doubts: Vec<String>,
    /// The shards whose files are there but wrong, and how. Only these may be replaced.
    pub corrupt: Vec<(usize, String)>,
}

pub fn judge(code: &Code, files: &Files) -> Result<Judgement> {
    let shards = || 0..code.shards();
    let is_unfit = |&shard: &usize| files.length(shard) != Some(files.shard_bytes);
    let unfit: Vec<usize> = shards().filter(is_unfit).collect();
    if files.shard_bytes == 0 && unfit.len() < code.shards() {
        return Err(Status::Unchecked.error("every file is empty, so there is nothing to check"));
    }
    if unfit.len() > code.parity_shards() {
        return Err(too_few(code, files, &unfit));
    }

    // A constant parity was most likely wiped, so it gets no vote if the others can do without it.
    let constant = constant_parities(code, files, &unfit)?;
    let mut reading = read(code, files, &[&unfit[..], &constant].concat())?;
    let needs_constant = reading.undetermined.is_some() && !constant.is_empty();
    if needs_constant {
        reading = read(code, files, &unfit)?;
    }
    if let Some(absent) = &reading.undetermined {
        return Err(too_few(code, files, absent));
    }
    let case = Case {
        files,
        reading: &reading,
        unfit: &unfit,
        constant: &constant,
    };
    case.check_swaps()?;
    let equals = case.weigh_profiles()?;
    case.check_agreement()?;
    case.check_places()?;
    case.check_blame()?;
    Ok(Judgement {
        doubts: case.doubts(&equals, needs_constant),
        corrupt: (shards().filter_map(|shard| Some((shard, case.fault(shard)?)))).collect(),
        reading,
    })
}

fn constant_parities(code: &Code, files: &Files, unfit: &[usize]) -> Result<Vec<usize>> {
    let parities = (code.data_shards()..code.shards()).filter(|shard| !unfit.contains(shard));
    let mut left: Vec<_> = parities.map(|it| (it, Constancy::default())).collect();
    files.scan("checking", |_, found| {
        left.retain_mut(|(shard, constancy)| {
            constancy.see(&found[*shard]);
            constancy.holds()
        });
        Ok(!left.is_empty())
    })?;
    left.retain(|(_, constancy)| constancy.has_seen_any());
    Ok(left.into_iter().map(|(shard, _)| shard).collect())
}

fn read(code: &Code, files: &Files, left_out: &[usize]) -> Result<Reading> {
    let (mut reading, mut shards) = (Reading::new(code, left_out), Vec::new());
    files.scan("checking", |window, found| {
        reading.step(window, found, &mut shards)
    })?;
    Ok(reading)
}

fn too_few(code: &Code, files: &Files, absent: &[usize]) -> Error {
    let describe = |&shard: &usize| {
        let state = match files.length(shard) {
            None => "does not exist".into(),
            Some(bytes) if bytes == files.shard_bytes => "cannot be used".into(),
            Some(bytes) => format!("has {bytes} bytes and not {}", files.shard_bytes),
        };
        format!("{} {state}", files.path(shard).display())
    };
    Status::Unrecoverable.error(format!(
        "the code can lose at most {} shards, and the others do not determine these: {}",
        code.parity_shards(),
        Vec::from_iter(absent.iter().map(describe)).join("; ")
    ))
}

fn two_readings(one: String, other: String) -> Error {
    Status::Unchecked.error(format!(
        "two readings fit the files: {one}, or {other}. Nothing was written. {CHOOSE}"
    ))
}

/// The reading under the user's profile, to be tried against the others.
struct Case<'a> {
    files: &'a Files<'a>,
    reading: &'a Reading,
    /// The shards whose files are absent, or of another length than most.
    unfit: &'a [usize],
    /// The parities whose files are constant.
    constant: &'a [usize],
}

impl Case<'_> {
    fn shards(&self) -> std::ops::Range<usize> {
        0..self.reading.code.shards()
    }

    fn is_sound(&self, shard: usize) -> bool {
        let tally = &self.reading.tallies[shard];
        !self.unfit.contains(&shard) && tally.wrong_bytes == 0 && !tally.has_gap
    }

    fn fault(&self, shard: usize) -> Option<String> {
        let (bytes, usual) = (self.files.length(shard)?, self.files.shard_bytes);
        let wrong_bytes = self.reading.tallies[shard].wrong_bytes;
        Some(match wrong_bytes {
            _ if self.is_sound(shard) => return None,
            _ if bytes != usual => format!("it has {bytes} bytes, and most have {usual}"),
            0 => "it has a bad sector".into(),
            _ if self.constant.contains(&shard) => "all its bytes are the same".into(),
            _ => format!("it disagrees with the others in {wrong_bytes} of its bytes"),
        })
    }

    /// Fails if the files fit once two trade places. They could otherwise pass for those of a code with
    /// fewer checks, or for damage.
    fn check_swaps(&self) -> Result<()> {
        let (files, mut swap) = (self.files, None);
        if self.reading.is_hopeless() || self.reading.is_narrow {
            files.scan("comparing", |_, found| {
                swap = Reading::new(&self.reading.code, &self.reading.left_out)
                    .swap_that_fits(found)?;
                Ok(false)
            })?;
        }
        swap.map_or(Ok(()), |pair| {
            Err(Status::Usage.error(format!(
                "the files do not fit in this order, but their first bytes do if these two trade \
                 places: {}. Nothing was written",
                files.names(&pair)
            )))
        })
    }

    /// Fails if another profile explains the files far better. Returns those that explain them about
    /// as well, but give other shards.
    fn weigh_profiles(&self) -> Result<Vec<Code>> {
        let ours = self.reading;
        if ours.is_whole() && self.shards().all(|shard| self.is_sound(shard)) {
            return Ok(Vec::new());
        }
        // A code with a larger k makes fewer checks, so it proves little unless ours has failed.
        let (most_k, cost) = match ours.is_hopeless() {
            true => (ours.code.shards() - 1, u64::MAX),
            false => (ours.code.data_shards(), ours.cost()),
        };
        let most_k = most_k.min(ours.used(|_| true).len().saturating_sub(1));
        let start = |code: &Code| ours.rival(code, cost.saturating_mul(2));
        let mut others: Vec<_> = rivals::of(&ours.code, most_k).iter().map(start).collect();
        let mut shards = Vec::new();
        self.files.scan("comparing", |window, found| {
            for mut other in std::mem::take(&mut others) {
                if other.step(window, found, &mut shards)? && other.unchecked_from.is_none() {
                    others.push(other);
                }
            }
            Ok(!others.is_empty())
        })?;

        let is_better = |other: &&Reading| {
            other.cost() * 2 < cost && other.used(|tally| tally.has_other_data).is_empty()
        };
        let rank = |other: &Reading| (other.cost(), other.code.data_shards());
        if let Some(best) = others.iter().filter(is_better).map(rank).min() {
            let caveat = match best.1 > ours.code.data_shards() {
                true => {
                    ". That makes fewer checks, which files in a wrong order can pass too, so be sure of the order first"
                }
                false => "",
            };
            let best = others.iter().filter(|other| rank(other) == best);
            return Err(Status::Usage.error(format!(
                "the files do not fit {}, but they fit {}; nothing was written{caveat}",
                rivals::names([&ours.code]),
                rivals::names(best.map(|other| &other.code))
            )));
        }
        let blamed = |reading: &Reading| reading.used(|tally| tally.wrong_bytes > 0).len();
        others.retain(|other| blamed(other) <= blamed(ours) && !other.has_same_shards(ours));
        Ok(others.into_iter().map(|other| other.code).collect())
    }

    fn check_agreement(&self) -> Result<()> {
        let Some(column) = self.reading.hard_columns.first() else {
            return Ok(());
        };
        if !self.constant.is_empty() {
            return Err(Status::Unchecked.error(format!(
                "several readings fit the files. All bytes of {} are the same, as in a wiped file, \
                 and the others disagree at byte {column}. One of them is corrupt, or was rebuilt \
                 from the wiped one. Nothing was written. {CHOOSE}",
                self.files.names(self.constant)
            )));
        }
        let mut odd = self.unfit.to_vec();
        odd.retain(|&shard| self.files.length(shard).is_some());
        let odd_hint = format!(
            "These are of another length, and may be no shards: {}.",
            self.files.names(&odd)
        );
        let hints = [
            (!odd.is_empty(), &*odd_hint),
            (
                !self.files.are_numbered_in_turn(),
                "The numbers in their names do not count up by one.",
            ),
            (
                self.reading.code.sub_chunks() > 1,
                "If they join several stripes, check --chunk-size.",
            ),
            (
                self.files.path(0).with_file_name(MANIFEST_NAME).exists(),
                "For a store with a manifest, use `regrow verify`.",
            ),
        ];
        let hints = hints.iter().filter(|hint| hint.0);
        let hints: String = hints.flat_map(|hint| [" ", hint.1]).collect();
        Err(Status::Unrecoverable.error(format!(
            "the files disagree at byte {column}, and the spare ones do not tell which is wrong. No \
             known matrix fits them, so check the profile and the files' order.{hints} Nothing was \
             written. {CHOOSE}"
        )))
    }

    /// Fails unless each file is the shard that it is named for, however damaged.
    fn check_places(&self) -> Result<()> {
        let (files, tallies) = (self.files, &self.reading.tallies);
        for shard in self.shards() {
            // A copy of a file that is in its place is mere damage.
            if let Some(other) = tallies[shard].holds.iter().find(|&&it| !self.is_sound(it)) {
                return Err(Status::Usage.error(format!(
                    "{} is named as shard {shard}, but holds shard {other}; check the files' order. \
                     Nothing was written",
                    files.path(shard).display()
                )));
            }
        }
        let strangers = Vec::from_iter(self.shards().filter(|&shard| self.is_stranger(shard)));
        if !strangers.is_empty() {
            return Err(Status::Usage.error(format!(
                "the shard that it is named for is not in {}, and such a file is never replaced. Nothing was \
                 written. Leave it out, and name a new path in the place of each lost shard",
                files.names(&strangers)
            )));
        }
        let is_longer = |&shard: &usize| files.length(shard) > Some(files.shard_bytes);
        match files.names(&Vec::from_iter(self.shards().filter(is_longer))) {
            names if names.is_empty() => Ok(()),
            names => Err(two_readings(
                format!("bytes were added to {names}"),
                format!("the others were cut short at {} bytes", files.shard_bytes),
            )),
        }
    }

    /// Whether a file is something other than a damaged shard, such as an index beside the shards.
    fn is_stranger(&self, shard: usize) -> bool {
        let (files, tally) = (self.files, &self.reading.tallies[shard]);
        if self.fault(shard).is_none() || tally.own_bytes > tally.alien_bytes {
            return false;
        }
        if self.unfit.contains(&shard) && tally.alien_bytes > 0 {
            return true;
        }
        // It is blank, or as long as a shard and overwritten. Only its name can tell.
        let pattern = |shard: usize| {
            let name = files.path(shard).file_name().unwrap_or_default();
            name.to_string_lossy().replace(char::is_numeric, "")
        };
        let sound = self.shards().filter(|&it| self.is_sound(it));
        let mut patterns: Vec<String> = sound.map(pattern).collect();
        patterns.dedup();
        patterns.len() == 1 && patterns[0] != pattern(shard)
    }

    /// Fails if the files that the reading blames could well be the right ones.
    fn check_blame(&self) -> Result<()> {
        let (ours, files) = (self.reading, self.files);
        let k = ours.code.data_shards();
        let outvoted = ours.used(|tally| tally.has_other_data);
        let ours_in_words = || format!("the wrong bytes are in {}", files.names(&outvoted));
        if ours.blames_common_bytes {
            return Err(Status::Unchecked.error(
                "where the files do not fit the code, they all hold the same bytes, as they would \
                 in a header, a trailer or a wiped range. Nothing was written. If those bytes are \
                 no part of the shards, name copies that lack them",
            ));
        }
        if ours.is_narrow {
            let other = "those are right, and files that outvote them are stale, wiped or were \
                         rebuilt wrongly; too few are spare to tell";
            return Err(two_readings(ours_in_words(), other.into()));
        }

        // A write that reached the data and only some parities looks like damage to just those.
        let mut stale = ours.used(|tally| !tally.has_other_data);
        stale.retain(|&shard| shard >= k);
        if outvoted.first().is_some_and(|&shard| shard < k) && stale.len() <= outvoted.len() + 1 {
            let other = read(&ours.code, files, &[&ours.left_out[..], &stale].concat())?;
            if !other.is_hopeless() && other.used(|tally| tally.has_other_data).is_empty() {
                let other = format!("a write did not reach {}", files.names(&stale));
                return Err(two_readings(ours_in_words(), other));
            }
        }

        // Constant data has constant parities, which are then right to outvote its rot.
        if self.constant.iter().any(|&shard| !self.is_sound(shard)) {
            let other = read(&ours.code, files, self.unfit)?;
            if other.is_whole() && !other.has_same_shards(ours) {
                let blamed = other.used(|tally| tally.wrong_bytes > 0);
                return Err(two_readings(
                    format!("the wrong bytes are in {}", files.names(&blamed)),
                    format!("something wiped {}", files.names(self.constant)),
                ));
            }
        }
        Ok(())
    }

    fn doubts(&self, equals: &[Code], needs_constant: bool) -> Vec<String> {
        let (ours, mut doubts) = (self.reading, Vec::new());
        if let Some(offset) = ours.unchecked_from {
            doubts.push(format!(
                "With no shard to spare at byte {offset}, the files, their order and the profile \
                 could not be checked."
            ));
        }
        if !equals.is_empty() {
            doubts.push(format!(
                "The files also fit {}, with other bytes for the lost shards.",
                rivals::names(equals)
            ));
        }
        // In an MDS code each parity depends on all the data, and so is hardly ever constant.
        let mut constant = Vec::from_iter(ours.code.data_shards()..ours.code.shards());
        constant.retain(|&shard| ours.tallies[shard].constancy.holds());
        if needs_constant {
            constant = self.constant.into();
        }
        let is_copy = |shard: usize| ours.tallies[shard].digest == ours.tallies[0].digest;
        if needs_constant || (!constant.is_empty() && ours.code.capabilities().is_mds) {
            doubts.push(format!(
                "A constant parity vouches for nothing, since wiped files and those rebuilt from \
                 them agree too: {}.",
                self.files.names(&constant)
            ));
        } else if ours.code.data_shards() > 1 && self.shards().all(is_copy) {
            doubts.push("All shards are the same, as copies of one file would be.".into());
        }
        doubts
    }
}
