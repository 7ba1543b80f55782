//! Random damage, slips, interruptions and commands, held to the command's two laws: nothing that
//! could be recovered is lost, and exit 0 means that something vouched for the result.
//!
//! `REGROW_MODEL_STEPS` and `REGROW_MODEL_SEED` make the run longer, or another one.

use std::collections::BTreeMap;
use std::fs;
use std::process::Output;

use fastrand::Rng;
use itertools::Itertools;
use regrow::Code;

use super::naive::{Decoder, Disk};
use super::{disk, name};
use crate::sandbox::Sandbox;

const STEPS: u64 = 720;
const STEPS_PER_STRIPE: u64 = 12;
/// Of one command, as the user follows its advice or runs it again.
const MOST_TRIES: usize = 4;
const SIZES: [(usize, usize); 7] = [(3, 2), (4, 2), (2, 2), (4, 1), (4, 3), (3, 4), (10, 4)];
const MATRICES: [&str; 5] = [
    "cauchy",
    "backblaze",
    "jerasure",
    "isal-vandermonde",
    "zfec",
];
/// Two local parities and two global ones.
const LRC: &str = "rs k=4 m=4 rows=01010000-00000101-02040810-0410401d allow_non_mds=yes";
/// The manual's bound on what counts as rot, for files of one sector.
const ROT_BYTES: usize = 16;

/// How often each kind of thing happened.
type Counts = BTreeMap<String, u64>;

struct World<'a> {
    random: Rng,
    counts: &'a mut Counts,
    sandbox: Sandbox,
    code: Code,
    decoder: Decoder,
    truth: Vec<Vec<u8>>,
    /// The stripe before its last write.
    stale: Vec<Vec<u8>>,
    /// Whether the data is random throughout, and so tells any two codes apart.
    is_generic: bool,
    /// The bytes of the files that are no shards.
    strangers: Vec<Vec<u8>>,
    log: Vec<String>,
}

#[derive(Clone)]
struct Call {
    /// Such as `repair --force`.
    words: String,
    code: Code,
    /// The shard whose file is named in each place.
    order: Vec<usize>,
    /// The places in which a new path is named instead.
    new_paths: BTreeMap<usize, String>,
    faults: String,
}

impl Call {
    fn path(&self, place: usize) -> String {
        (self.new_paths.get(&place).cloned()).unwrap_or_else(|| name(self.order[place]))
    }

    /// The files that are there, each with its place.
    fn files<'d>(&self, disk: &'d Disk) -> Vec<(usize, &'d Vec<u8>)> {
        let file = |place| Some((place, disk.get(&self.path(place))?));
        (0..self.order.len()).filter_map(file).collect()
    }
}

impl<'a> World<'a> {
    fn new(seed: u64, counts: &'a mut Counts) -> Self {
        let mut random = Rng::with_seed(seed);
        let ((k, m), matrix) = (random.choice(SIZES).unwrap(), random.choice(MATRICES));
        let code = match random.u8(..12) {
            0 => Code::new(LRC),
            _ => Code::new(&format!("rs k={k} m={m} matrix={}", matrix.unwrap())),
        };
        let (code, bytes) = (code.unwrap(), random.usize(96..=512));
        let (decoder, k) = (Decoder::new(&code), code.data_shards());
        let mut data = vec![vec![0; bytes]; k];
        data.iter_mut().for_each(|shard| random.fill(shard));
        let kind = random.u8(..12);
        match kind {
            0 => data.iter_mut().for_each(|it| it.fill(0)),
            1 => data.iter_mut().for_each(|it| it.fill(0xff)),
            2 => data[random.usize(1..k)..].fill(vec![0; bytes]),
            3 => data.iter_mut().for_each(|it| it[bytes / 2..].fill(0)),
            _ => {}
        }
        let truth = decoder.encode(&data);
        let start = random.usize(..bytes / 2);
        let written = random.usize(..k);
        random.fill(&mut data[written][start..start + bytes / 2]);
        Self {
            log: vec![format!("{code:?}, {bytes} bytes, data of kind {kind}")],
            stale: decoder.encode(&data),
            is_generic: kind > 3,
            sandbox: super::holding(&truth),
            strangers: Vec::new(),
            random,
            counts,
            code,
            decoder,
            truth,
        }
    }

    fn count(&mut self, what: impl ToString) {
        *self.counts.entry(what.to_string()).or_default() += 1;
    }

    #[track_caller]
    fn require(&self, holds: bool, law: &str) {
        assert!(holds, "{law}\n{}", self.log.join("\n"));
    }

    fn damage(&mut self) {
        let (k, n) = (self.code.data_shards(), self.code.shards());
        let random = &mut self.random;
        let (shard, other) = (random.usize(..n), random.usize(..n));
        let path = self.sandbox.shard(shard);
        let mut file = fs::read(&path).unwrap_or_default();
        let start = random.usize(..=file.len());
        let part = start..random.usize(start..=file.len());
        let kinds = "rot rot rot delete delete delete zero wipe overwrite stale write-hole cut \
                     stranger copy rebuilt-from-wiped";
        let kind = random.choice(kinds.split(' ').collect_vec()).unwrap();
        match kind {
            "rot" => (0..random.usize(1..5).min(file.len())).for_each(|_| {
                let at = random.usize(..file.len());
                file[at] ^= random.u8(1..);
            }),
            "zero" => file[part].fill(0),
            "wipe" => file.fill(random.choice([0, 0, 0xff]).unwrap()),
            "overwrite" => random.fill(&mut file[part]),
            "stale" => file.clone_from(&self.stale[shard]),
            "cut" => file.truncate(start * usize::from(random.u8(..4) > 0)),
            "copy" => file.clone_from(&self.truth[other]),
            "stranger" => {
                file = vec![0; self.truth[0].len() / 2 + random.choice([0, 600]).unwrap()];
                random.fill(&mut file);
                self.strangers.push(file.clone());
            }
            _ => {}
        }
        let put = |shard, bytes: &[u8]| fs::write(self.sandbox.shard(shard), bytes).unwrap();
        match kind {
            "delete" => drop(fs::remove_file(path)),
            "write-hole" => (k..n).for_each(|shard| put(shard, &self.stale[shard])),
            "rebuilt-from-wiped" => {
                // The first parity is linear in shard 0, so this value of it makes that zero.
                let mut data = self.truth[..k].to_vec();
                for at in 0..data[0].len() {
                    let mut column = data.iter().map(|it| vec![it[at]]).collect_vec();
                    let zeroes = |&byte: &u8| {
                        column[0][0] = byte;
                        self.decoder.byte(k, &column, 0) == 0
                    };
                    data[0][at] = (0..=255).find(zeroes).unwrap();
                }
                put(0, &data[0]);
                put(k, &vec![0; data[0].len()]);
            }
            _ if path.exists() || !file.is_empty() => put(shard, &file),
            _ => {}
        }
        self.log.push(format!("{kind} {shard}"));
        self.count(format!("damage: {kind}"));
    }

    /// Leaves one spare or none, and is likely to leave the first parity, which codes may share.
    fn thin_out(&mut self) {
        let (k, n) = (self.code.data_shards(), self.code.shards());
        let mut shards = (0..n).collect_vec();
        let start = self.random.choice([0, k, k + 1]).unwrap();
        self.random.shuffle(&mut shards[start..]);
        let lost = shards.split_off(k + usize::from(self.random.u8(..4) > 0));
        lost.iter().for_each(|&shard| self.sandbox.lose(shard));
        self.log.push(format!("delete {lost:?}"));
        self.count("damage: all spares but one, or all");
    }

    fn command(&mut self, has_wrong_profile: bool) {
        let (k, n) = (self.code.data_shards(), self.code.shards());
        let random = &mut self.random;
        let words = [
            "verify",
            "verify",
            "repair",
            "repair --force",
            "repair --force",
        ];
        let mut call = Call {
            words: random.choice(words).unwrap().into(),
            code: self.code.clone(),
            order: (0..n).collect(),
            new_paths: BTreeMap::new(),
            faults: String::new(),
        };
        match random.u8(..if has_wrong_profile { 1 } else { 12 }) {
            0 | 1 => {
                let k = random.choice([k, k, k - 1, k + 1]).unwrap().min(n - 1);
                let matrix = random.choice(MATRICES).unwrap();
                let profile = format!("rs k={k} m={} matrix={matrix}", n - k);
                call.code = Code::new(&profile).unwrap_or(call.code);
            }
            2 => call.order.swap(random.usize(..n), random.usize(..n)),
            3 => call.order.rotate_left(1),
            _ => {}
        }
        if cfg!(target_os = "linux") && random.u8(..4) == 0 {
            let calls = [
                "rename:shard",
                "linkat:shard",
                "fsync:shard",
                "fsync:folder",
                "pread:shard",
            ];
            let (at, error) = (random.choice(calls), random.choice([0, 0, libc::EIO]));
            let spared = random.usize(..if at == Some("pread:shard") { 3 * n } else { 3 });
            call.faults = format!("{}:{}:{spared}", at.unwrap(), error.unwrap());
        }
        for _ in 0..MOST_TRIES {
            let output = self.run(&call);
            let was_stopped = !std::mem::take(&mut call.faults).is_empty();
            let goes_on = self.follow_advice(&mut call, &output) || was_stopped;
            if !goes_on || self.random.u8(..5) == 0 {
                break;
            }
        }
    }

    /// Changes the call as the output advises, and leaves its other slips. Says whether it did.
    fn follow_advice(&mut self, call: &mut Call, output: &Output) -> bool {
        let text = String::from_utf8([&output.stdout[..], &output.stderr].concat()).unwrap();
        let advice = if let Some(words) = between(&text, "`regrow shards ", '`') {
            call.words = words.into();
            "a command"
        } else if let Some(profile) = between(&text, "but they fit \"", '"') {
            call.code = Code::new(profile).unwrap();
            "a profile"
        } else if text.contains("new path") {
            // The user picks among the files that are named, or else guesses, and may well be wrong.
            let places = 0..call.order.len();
            let is_named = |&place: &usize| text.contains(&call.path(place));
            let mut picks = places.clone().filter(is_named).collect_vec();
            picks.retain(|_| self.random.u8(..3) > 0);
            if picks.is_empty() {
                picks.push(self.random.usize(places));
            }
            for place in picks {
                let path = name(100 * self.log.len() + place);
                call.new_paths.insert(place, path);
            }
            "new paths"
        } else {
            return false;
        };
        self.count(format!("advice: {advice}"));
        true
    }

    fn run(&mut self, call: &Call) -> Output {
        let files = (0..call.order.len()).map(|it| call.path(it)).join(" ");
        let line = format!("shards {} -p '{}' {files}", call.words, call.code.profile());
        let before = disk(&self.sandbox);
        let output = super::run_under(&self.sandbox, &call.faults, &line);
        let after = disk(&self.sandbox);
        self.log
            .push(format!("{} {line}\n    {output:?}", call.faults));
        let exit_code = output.status.code();
        self.count(exit_code.map_or("killed".into(), |code| format!("exit {code}")));
        self.require(exit_code != Some(101), "it panicked");

        self.check_nothing_is_lost(call, &before, &after);
        let is_forced = call.words.contains("--unchecked");
        if exit_code == Some(0) && !is_forced {
            self.check_all_clear(call, &before, &after);
        }
        if matches!(exit_code, Some(2 | 4 | 6)) || call.words == "verify" {
            self.require(
                before == after,
                "it refused or only looked, and yet it wrote",
            );
        }
        if call.words == "repair --force" && self.is_ordinary(call, &before) {
            let has_rival = self.names_a_true_rival(call, &before, &output);
            self.require(
                (exit_code == Some(0)) != has_rival,
                "an ordinary repair was refused",
            );
            self.count(match has_rival {
                true => "ordinary damage that two profiles fit",
                false => "ordinary damage mended",
            });
        }
        output
    }

    fn check_nothing_is_lost(&mut self, call: &Call, before: &Disk, after: &Disk) {
        let is_draft = |path: &str| path.contains(".regrow-partial");
        for (path, bytes) in before.iter().filter(|(path, _)| !is_draft(path)) {
            let is_kept = after.values().any(|it| it == bytes);
            self.require(is_kept, &format!("the bytes of {path} are gone"));
            let stays = after.get(path) == Some(bytes) || !self.strangers.contains(bytes);
            self.require(stays, &format!("{path} is no shard, and was replaced"));
        }
        // A draft is worthless once the spares vouch for its shard, as far as they can tell.
        let mut before = before.clone();
        if !call.words.contains("--unchecked") && !self.is_ordinary(call, &before) {
            before.retain(|path, _| !is_draft(path));
        }
        let recoverable = |disk| self.decoder.recoverable(disk, &self.truth);
        let (was, is) = (recoverable(&before), recoverable(after));
        self.require(was.is_subset(&is), "less can be recovered than before");
        self.count(match was.len() {
            0 => "commands with nothing to recover",
            _ => "commands with something to recover",
        });
    }

    /// The files of a shard's length, each with its place in the call.
    fn whole<'d>(&self, call: &Call, disk: &'d Disk) -> Vec<(usize, &'d Vec<u8>)> {
        let mut files = call.files(disk);
        files.retain(|it| it.1.len() == self.truth[0].len());
        files
    }

    fn has_no_slip(&self, call: &Call) -> bool {
        call.code.profile() == self.code.profile() && call.order.is_sorted()
    }

    /// Whether there are only losses and a little rot, with two spares or more.
    fn is_ordinary(&self, call: &Call, disk: &Disk) -> bool {
        let whole = self.whole(call, disk);
        let spares = whole.len().saturating_sub(self.code.data_shards());
        let is_wrong = |&(shard, file): &(usize, &Vec<u8>), at| file[at] != self.truth[shard][at];
        let mut columns = 0..self.truth[0].len();
        let is_rotten = |it| columns.clone().filter(|&at| is_wrong(it, at)).count() <= ROT_BYTES;
        (self.is_generic && self.code.capabilities().is_mds && spares >= 2)
            && (self.has_no_slip(call) && call.faults.is_empty())
            && whole.len() == call.files(disk).len()
            && whole.iter().all(is_rotten)
            && columns.all(|at| 2 * whole.iter().filter(|it| is_wrong(it, at)).count() <= spares)
    }

    /// Whether the report names a profile that fits the shards that have files, and gives others.
    fn names_a_true_rival(&self, call: &Call, disk: &Disk, output: &Output) -> bool {
        let Some(profile) = between(str::from_utf8(&output.stdout).unwrap(), "also fit \"", '"')
        else {
            return false;
        };
        let (code, files) = (Code::new(profile).unwrap(), call.files(disk));
        let shards = files
            .iter()
            .map(|it| (it.0, &self.truth[it.0][..]))
            .collect_vec();
        let rival = Decoder::new(&code);
        let stripe = rival.encode(&rival.decode(&shards[..code.data_shards()]).unwrap());
        shards.iter().all(|&(shard, bytes)| stripe[shard] == bytes) && stripe != self.truth
    }

    fn check_all_clear(&mut self, call: &Call, before: &Disk, after: &Disk) {
        let (k, n) = (self.code.data_shards(), self.code.shards());
        let result = |place: usize| &after[&call.path(place)];
        let is_constant = |place| result(place).iter().all_equal();
        self.require(!(0..n).all(is_constant), "blank files passed");
        let whole = self.whole(call, before);
        // Nothing can tell if all were cut alike, or what a kept file may have added.
        let has_kept = |it: String| before.contains_key(&format!("s/regrow-kept/{}.1", &it[2..]));
        let paths = (0..n).map(|place| call.path(place));
        let mut absent = paths.filter(|path| !before.contains_key(path));
        let may_use_kept = absent.any(has_kept) && !self.is_ordinary(call, before);
        if whole.is_empty() || may_use_kept {
            return self.count("all-clears beyond the spares");
        }
        self.require(whole.len() > call.code.data_shards(), "no spare vouched");
        let spares = whole.len().saturating_sub(k);

        // Two stripes of an MDS code differ in more files than are spare. So the result is the
        // truth where the wrong files and the corrected ones together are no more than the spares.
        let columns = || 0..self.truth[0].len();
        let wrong = |at: usize| {
            whole
                .iter()
                .filter(|it| it.1[at] != self.truth[it.0][at])
                .count()
        };
        let changed = |at: usize| {
            whole
                .iter()
                .filter(|it| it.1.get(at) != result(it.0).get(at))
                .count()
        };
        let is_intact = whole.iter().all(|it| *it.1 == self.truth[call.order[it.0]]);
        let is_in_reach = columns().all(|at| wrong(at) + changed(at) <= spares);
        let is_detectable = if !self.code.capabilities().is_mds {
            self.has_no_slip(call)
                && whole.iter().filter(|it| *it.1 != self.truth[it.0]).count() <= 1
        } else if self.has_no_slip(call) {
            is_in_reach
        } else if call.order.is_sorted() {
            is_intact && self.is_generic
        } else {
            let shows = whole.iter().any(|it| call.order[it.0] != it.0);
            is_intact && self.is_generic && is_in_reach && shows
        };
        let is_right = (0..n).all(|place| *result(place) == self.truth[call.order[place]]);
        self.require(is_right || !is_detectable, "exit 0 came with wrong bytes");

        // Two spares notice two wrong files, and must not take them for one that was overwritten.
        if spares == 2 && self.has_no_slip(call) && columns().all(|at| wrong(at) <= 2) {
            for &(shard, file) in whole.iter().filter(|it| *it.1 == self.truth[it.0]) {
                let pairs = file.iter().zip(result(shard));
                let spoilt = pairs.filter(|(was, is)| was != is && ![0, 0xff].contains(was));
                self.require(spoilt.count() <= ROT_BYTES, "a sound file was outvoted");
            }
        }
        self.count(match is_detectable {
            true => "all-clears that had to be right",
            false => "all-clears beyond the spares",
        });
    }
}

fn between<'t>(text: &'t str, start: &str, end: char) -> Option<&'t str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

#[test]
fn no_sequence_of_damage_and_commands_breaks_the_laws() {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let steps = setting("REGROW_MODEL_STEPS", STEPS);
    let mut seeds = Rng::with_seed(setting("REGROW_MODEL_SEED", 1));
    let mut counts = Counts::new();
    for _ in 0..steps.div_ceil(STEPS_PER_STRIPE) {
        let mut world = World::new(seeds.u64(..), &mut counts);
        let is_thin = world.random.u8(..3) == 0;
        if is_thin {
            world.thin_out();
        }
        for step in 0..STEPS_PER_STRIPE {
            if is_thin && step < STEPS_PER_STRIPE / 2 {
                world.command(true);
            } else if step % 2 == 0 && world.random.u8(..8) > 0 || world.random.u8(..4) == 0 {
                world.damage();
            } else {
                world.command(false);
            }
        }
    }
    println!("{counts:#?}");
    if steps >= STEPS {
        for kind in [
            "all-clears that had to be right",
            "ordinary damage mended",
            "advice: a command",
            "advice: a profile",
            "advice: new paths",
        ] {
            assert!(counts.contains_key(kind), "the run never came to: {kind}");
        }
    }
}
