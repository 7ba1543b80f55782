//! The command's two laws, under random damage, mix-ups, interruptions and commands.
//!
//! 1. Whatever the naive decoder finds before a command or its advice, it finds afterwards.
//! 2. Exit code 0 is true. And what the naive decoder recovers, the command does.
//!
//! `REGROW_MODEL_STEPS` sets the length of the run. It is made of rounds, whose seeds count up from
//! `REGROW_MODEL_SEED`. A failure prints its round's seed and steps.

mod checks;

use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;
use itertools::Itertools;

use crate::faults::KILL;
use crate::naive::{Disk, Store, read_disk};
use crate::sandbox::{BLOCK_BYTES, Sandbox};

const ROUND_STEPS: u64 = 25;
const INPUTS: [&str; 4] = ["first", "second", "short", "empty"];
const PROFILES: [&str; 2] = ["rs k=3 m=2", "clay k=2 m=2"];
/// The stores that a round starts with: their inputs, profiles and folders.
const STORES: [(usize, usize, &[&str]); 4] = [
    (0, 0, &["a0", "a1", "a2"]),
    (1, 0, &["b0", "b1"]),
    (2, 1, &["c0"]),
    (3, 0, &["e0"]),
];
/// So that short files have several stripes. The command writes no such stores, but reads them.
const SMALL_BLOCK_BYTES: usize = 64;

struct Round<'a> {
    seed: u64,
    random: Rng,
    sandbox: Sandbox,
    inputs: &'a [Vec<u8>],
    /// Every store that can come about.
    stores: &'a [Store],
    /// The sets of folders that the user believes to be stores.
    groups: Vec<Vec<String>>,
    new_folder_count: usize,
    log: Vec<String>,
    /// How often each outcome was seen, in all rounds.
    tally: &'a mut BTreeMap<String, u64>,
}

impl Drop for Round<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("REGROW_MODEL_SEED={}\n{}", self.seed, self.log.join("\n"));
        }
    }
}

#[derive(Clone)]
struct Call {
    verb: &'static str,
    input: &'static str,
    dirs: Vec<String>,
    options: String,
}

fn shard_path(dir: &str, shard: usize) -> String {
    format!("{dir}/shard-{shard:02}")
}

fn manifest_path(dir: &str) -> String {
    format!("{dir}/manifest.json")
}

fn between<'a>(text: &'a str, before: &str, after: &str) -> Option<&'a str> {
    Some(text.split_once(before)?.1.split_once(after)?.0)
}

impl Round<'_> {
    fn disk(&self) -> Disk {
        read_disk(&self.sandbox.path("."))
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.sandbox.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        // An interrupted run may have left the file a second name.
        let _ = fs::remove_file(&path);
        fs::write(path, bytes).unwrap();
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.random.u32(..count) == 0
    }

    fn new_folder(&mut self) -> String {
        self.new_folder_count += 1;
        format!("n{}", self.new_folder_count)
    }

    fn any_folder(&mut self) -> String {
        self.pick(&self.groups.concat())
    }

    /// The name of a shard or a manifest, which need not exist.
    fn any_name(&mut self, dir: &str, is_manifest: bool) -> String {
        match is_manifest {
            true => manifest_path(dir),
            false => shard_path(dir, self.random.usize(..5)),
        }
    }

    fn damage(&mut self, group: &[String]) {
        let (disk, dir) = (self.disk(), self.pick(group));
        let is_manifest = self.one_in(3);
        let is_target = |name: &&String| {
            // Drafts have random names, so choosing among them would not repeat with the seed.
            !name.contains("/.") && name.contains("manifest") == is_manifest
        };
        let in_dirs = |dirs: &[String]| {
            let is_there =
                |name: &&String| dirs.iter().any(|it| name.starts_with(&format!("{it}/")));
            disk.keys()
                .filter(is_there)
                .filter(is_target)
                .cloned()
                .collect_vec()
        };
        let here = in_dirs(std::slice::from_ref(&dir));
        if here.is_empty() {
            return;
        }
        let name = self.pick(&here);
        let other_dir = if self.one_in(2) {
            self.pick(group)
        } else {
            self.any_folder()
        };
        let other = self.any_name(&other_dir, is_manifest);
        let targets = match self.random.u32(..10) {
            0 => in_dirs(group),
            1 => here,
            _ => vec![name.clone()],
        };
        let reach = self.pick(&[1, 8, 60, 400]);
        let count = self.random.usize(1..=reach);
        let kinds = [
            "flip",
            "cut",
            "zero",
            "grow",
            "delete",
            "delete",
            "swap",
            "duplicate",
            "lose",
        ];
        let kind = self.pick(&kinds);
        match kind {
            "swap" | "duplicate" => {
                self.log.push(format!("{kind} {name} {other}"));
                match disk.get(&other).filter(|_| kind == "swap") {
                    Some(bytes) => self.write(&name, bytes),
                    None if kind == "swap" => fs::remove_file(self.sandbox.path(&name)).unwrap(),
                    None => {}
                }
                return self.write(&other, &disk[&name]);
            }
            "lose" if group.len() > 1 => {
                self.log.push(format!("lose {dir}"));
                return fs::remove_dir_all(self.sandbox.path(&dir)).unwrap();
            }
            "lose" => return,
            _ => {}
        }
        for name in targets {
            let mut bytes = disk[&name].clone();
            let (at, tail) = (
                self.random.usize(..bytes.len().max(1)),
                bytes.len().saturating_sub(count),
            );
            self.log
                .push(format!("{kind} {name}: at {at}, or {count} bytes"));
            // No letter changes its case, which in a manifest's hex digits would be no damage.
            match kind {
                "flip" if !bytes.is_empty() => bytes[at] ^= 1 << self.random.u32(..5),
                "cut" => bytes.truncate(tail),
                "zero" => bytes[self.pick(&[at, tail])..]
                    .iter_mut()
                    .take(count)
                    .for_each(|it| *it = 0),
                "grow" => bytes.extend((0..count).map(|_| self.random.u8(..))),
                _ => {}
            }
            self.write(&name, &bytes);
            if kind == "delete" {
                fs::remove_file(self.sandbox.path(&name)).unwrap();
            }
        }
    }

    fn any_call(&mut self, group: &[String]) -> Call {
        let mut dirs = group.to_vec();
        self.random.shuffle(&mut dirs);
        match self.random.u32(..10) {
            0 | 1 => dirs.push(self.any_folder()),
            2 => dirs.push(self.new_folder()),
            3 | 4 => dirs.truncate(self.random.usize(1..=dirs.len())),
            _ => {}
        }
        let verb = self.pick(&[
            "verify", "verify", "repair", "repair", "decode", "decode", "encode",
        ]);
        let options = match verb {
            "repair" => self.pick(&["", "--scan"]).into(),
            "encode" => format!("-p '{}'", self.pick(&PROFILES)),
            "decode" => {
                let (dir, is_manifest) = (self.any_folder(), self.random.bool());
                let slip = self.any_name(&dir, is_manifest);
                let file = self.pick(&["-", "-", "out", "out", &slip]);
                format!(
                    "{file} {}",
                    self.pick(&["", "--force", "--force --salvage"])
                )
            }
            _ => String::new(),
        };
        let input = if verb == "encode" {
            self.pick(&INPUTS)
        } else {
            ""
        };
        Call {
            verb,
            input,
            dirs: dirs.into_iter().unique().collect(),
            options,
        }
    }

    fn any_fault(&mut self) -> String {
        let (call, most) = self.pick(&[
            ("rename:/", 3),
            ("linkat:/", 7),
            ("unlink:/", 4),
            ("fsync:/", 8),
            ("fsync:folder", 6),
            ("pwrite:/", 12),
            ("pread:shard", 30),
        ]);
        let error = self.pick(&[KILL, KILL, libc::EIO, libc::ENOSPC]);
        // A disk fails once, or for good.
        let count = self.random.u32(..2);
        let spared = self.random.u32(..most).min(self.random.u32(..most));
        format!("{call}:{error}:{spared}:{count}")
    }

    fn step(&mut self) {
        let group = self.pick(&self.groups.clone());
        // Several accidents and commands meet in one store.
        for _ in 0..self.random.u32(..3) {
            self.damage(&group);
        }
        let call = self.any_call(&group);
        if self.one_in(if call.verb == "verify" { 8 } else { 2 }) {
            let fault = self.any_fault();
            self.run(&call, &fault);
            if self.one_in(2) {
                return;
            }
        }
        self.run(&call, "");
    }

    /// Runs a command, checks the laws, and may follow its advice. Returns the exit code.
    fn run(&mut self, call: &Call, fault: &str) -> Option<i32> {
        let Call {
            verb,
            input,
            dirs,
            options,
        } = call;
        let line = format!("{verb} {input} {} {options}", dirs.join(" "));
        let before = self.disk();
        let output = self.sandbox.start(fault, &line).wait_with_output().unwrap();
        let (after, code) = (self.disk(), output.status.code());
        let report = if options.starts_with("- ") {
            &[][..]
        } else {
            &output.stdout
        };
        let text = String::from_utf8([report, &output.stderr].concat()).unwrap();
        self.log
            .push(format!("regrow {line} [{fault}] -> {code:?}\n{text}"));
        let outcome = code.map_or("killed".into(), |code| code.to_string());
        *self.tally.entry(format!("{verb} {outcome}")).or_default() += 1;

        assert!(code.map_or(fault.split(':').nth(2) == Some("0"), |code| code <= 5));
        self.check_nothing_is_lost(&before, &after);
        let is_refused =
            matches!(code, Some(2 | 5)) || code == Some(4) && !line.contains("--salvage");
        assert!(
            before == after || *verb != "verify" && (!is_refused || fault.starts_with("unlink")),
            "files changed"
        );
        match (*verb, code) {
            ("decode", _) => self.check_decoding(call, fault, (&before, &after), &output, &text),
            ("repair", Some(0)) if text.contains("only the planned ranges") => {
                let store = self.store_of(&after, dirs);
                let names = between(&text, "Repaired ", "\n").unwrap().split(", ");
                for shard in names.filter_map(|name| name.strip_prefix("shard-")?.parse().ok()) {
                    let is_right = |dir: &String| {
                        after.get(&shard_path(dir, shard)) == Some(&store.shards[shard])
                    };
                    assert!(dirs.iter().any(is_right), "shard {shard} is wrong");
                }
            }
            (_, Some(0)) => {
                let store = self.check_is_sound(&after, dirs, &text);
                assert!(*verb != "encode" || store.file == before[*input]);
                if !self
                    .groups
                    .iter()
                    .any(|it| it.iter().sorted().eq(dirs.iter().sorted()))
                {
                    self.groups.push(dirs.clone());
                }
            }
            ("repair" | "verify", Some(4 | 5)) if fault.is_empty() => {
                assert!(!self.is_recoverable(&before, dirs), "it gave up too soon");
            }
            _ => {}
        }
        if !self.one_in(3) {
            self.follow_advice(call, fault, &text);
        }
        code
    }

    fn follow_advice(&mut self, call: &Call, fault: &str, text: &str) {
        for words in ["remove", "delete", "empty it"] {
            assert!(!text.contains(words), "the advice destroys files");
        }
        let mut next = call.clone();
        if let Some(dirs) = between(text, "Run `regrow repair --scan ", "`") {
            let dirs = dirs.split(' ').map(String::from).collect();
            next = Call {
                verb: "repair",
                input: "",
                dirs,
                options: "--scan".into(),
            };
            if self.one_in(2) {
                let fault = self.any_fault();
                if self.run(&next, &fault) != Some(0) && self.one_in(2) {
                    return;
                }
            }
            let code = self.run(&next, "");
            let was_promised = text.contains("No data is lost") && fault.is_empty();
            assert!(code == Some(0) || !was_promised, "the advice does not work");
        } else if text.contains("name a new folder in its place") {
            let old = text
                .split(" holds")
                .next()
                .unwrap()
                .rsplit(' ')
                .next()
                .unwrap();
            let place = next.dirs.iter().position(|dir| dir == old).unwrap();
            next.dirs[place] = self.new_folder();
            self.run(&next, "");
        } else if text.contains("choose another folder") {
            next.dirs = (0..next.dirs.len().min(3))
                .map(|_| self.new_folder())
                .collect();
            let fault = if self.one_in(2) {
                self.any_fault()
            } else {
                String::new()
            };
            if self.run(&next, &fault) != Some(0) {
                self.groups.push(next.dirs);
            }
        } else if text.contains("pass --force") {
            next.options += " --force";
            self.run(&next, "");
        } else {
            return;
        }
        *self.tally.entry("advice followed".into()).or_default() += 1;
    }
}

#[test]
fn the_laws_hold_whatever_happens() {
    let setting =
        |name, default: u64| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first_seed, steps) = (
        setting("REGROW_MODEL_SEED", 0),
        setting("REGROW_MODEL_STEPS", 400),
    );
    let mut inputs = [500, 500, 300, 0].map(|bytes| vec![0; bytes]);
    let mut random = Rng::with_seed(0);
    inputs.iter_mut().for_each(|input| random.fill(input));
    // Two versions of a file, which share a stripe and a block.
    let shared = inputs[0][..4 * SMALL_BLOCK_BYTES].to_vec();
    inputs[1][..shared.len()].copy_from_slice(&shared);
    let first = STORES.map(|(input, profile, _)| {
        Store::new(&inputs[input], PROFILES[profile], SMALL_BLOCK_BYTES)
    });
    let later = inputs.iter().cartesian_product(PROFILES);
    let later = later.map(|(input, profile)| Store::new(input, profile, BLOCK_BYTES as usize));
    let stores = first.into_iter().chain(later).collect_vec();

    let mut tally = BTreeMap::new();
    for seed in first_seed..first_seed + steps.div_ceil(ROUND_STEPS) {
        let mut round = Round {
            seed,
            random: Rng::with_seed(seed),
            sandbox: Sandbox::new(0),
            inputs: &inputs,
            stores: &stores,
            groups: STORES
                .map(|(.., dirs)| dirs.iter().map(|it| it.to_string()).collect())
                .into(),
            new_folder_count: 0,
            log: Vec::new(),
            tally: &mut tally,
        };
        for (name, input) in INPUTS.iter().zip(&inputs) {
            round.write(name, input);
        }
        for (store, (.., dirs)) in stores.iter().zip(STORES) {
            for (shard, dir) in dirs.iter().cycle().enumerate().take(store.shards.len()) {
                round.write(&shard_path(dir, shard), &store.shards[shard]);
                round.write(&manifest_path(dir), &store.manifest);
            }
        }
        (0..ROUND_STEPS).for_each(|_| round.step());
    }
    println!("{tally:#?}");
    // A run in which everything is refused would obey both laws.
    for outcome in [
        "encode 0",
        "repair 0",
        "repair killed",
        "decode 0",
        "verify 0",
        "verify 3",
    ] {
        assert!(steps < 400 || tally.contains_key(outcome), "no {outcome}");
    }
}
