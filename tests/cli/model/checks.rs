//! What must be true after a command.

use std::collections::BTreeSet;
use std::process::Output;

use itertools::Itertools;

use super::{Call, Round, between, manifest_path, shard_path};
use crate::naive::{Disk, Store, without_space};

impl Round<'_> {
    pub fn check_nothing_is_lost(&self, before: &Disk, after: &Disk) {
        if before == after {
            return;
        }
        for (index, store) in self.stores.iter().enumerate() {
            let (had, has) = (store.find(before.values()), store.find(after.values()));
            let lost = had.difference(&has).collect_vec();
            assert!(lost.is_empty(), "store {index} lost {lost:?}");
        }
        for input in self.inputs {
            let copies = |disk: &Disk| disk.values().filter(|it| *it == input).count();
            assert!(
                input.is_empty() || copies(after) >= copies(before).min(2),
                "a decoded file is gone"
            );
        }
    }

    /// The store whose manifest is in all these folders.
    pub fn store_of(&self, disk: &Disk, dirs: &[String]) -> &Store {
        let has = |store: &Store, dir| {
            without_space(&disk[&manifest_path(dir)]) == without_space(&store.manifest)
        };
        let found = self
            .stores
            .iter()
            .find(|store| dirs.iter().all(|dir| has(store, dir)));
        found.expect("a manifest is wrong")
    }

    pub fn check_is_sound(&self, disk: &Disk, dirs: &[String], text: &str) -> &Store {
        let store = self.store_of(disk, dirs);
        let held_by = |dirs: &[&String]| {
            let mut shards = BTreeSet::new();
            for (dir, shard) in dirs.iter().cartesian_product(0..store.shards.len()) {
                if let Some(bytes) = disk.get(&shard_path(dir, shard)) {
                    assert!(
                        *bytes == store.shards[shard],
                        "shard {shard} of {dir} is wrong"
                    );
                    shards.insert(shard);
                }
            }
            shards.len()
        };
        assert_eq!(held_by(&dirs.iter().collect_vec()), store.shards.len());
        let survives = |lost: &usize| {
            let mut sets = dirs.iter().combinations(dirs.len() - lost);
            sets.all(|left| held_by(&left) >= store.code.data_shards())
        };
        let promised = between(text, "loss of any ", " of").map_or(0, |it| it.parse().unwrap());
        assert_eq!(promised, (1..dirs.len()).take_while(survives).count());
        store
    }

    /// Whether the folders' manifests name one store, and the naive decoder gets it from them.
    pub fn is_recoverable(&self, disk: &Disk, dirs: &[String]) -> bool {
        let manifests = || dirs.iter().filter_map(|dir| disk.get(&manifest_path(dir)));
        let named = self
            .stores
            .iter()
            .filter(|store| manifests().any(|it| store.has_manifest(it)));
        let Ok(store) = named.exactly_one() else {
            return false;
        };
        let is_here = |name: &str| dirs.iter().any(|dir| name.starts_with(&format!("{dir}/")));
        let is_shard = |name: &str| name.contains("shard-");
        let shards = disk
            .iter()
            .filter(|(name, _)| is_here(name) && is_shard(name));
        let mut shards = shards.map(|(_, bytes)| bytes);
        if store.file.is_empty() {
            return shards.all(Vec::is_empty);
        }
        store.decodes(&store.find(shards.chain(manifests())))
    }

    pub fn check_decoding(
        &self,
        call: &Call,
        fault: &str,
        (before, after): (&Disk, &Disk),
        output: &Output,
        text: &str,
    ) {
        let file = call.options.split(' ').next().unwrap();
        let code = output.status.code();
        if matches!(code, Some(2 | 4 | 5)) && fault.is_empty() {
            assert!(
                !self.is_recoverable(before, &call.dirs),
                "it gave up too soon"
            );
        }
        let mut doubtful = Vec::new();
        for line in text
            .lines()
            .filter(|line| line.contains(" bytes at offset "))
        {
            let (bytes, offset) = (
                between(line, ": ", " ").unwrap(),
                line.rsplit(' ').next().unwrap(),
            );
            let offset: usize = offset.parse().unwrap();
            doubtful.push(offset..offset + bytes.parse::<usize>().unwrap());
        }
        if code != Some(0) && doubtful.is_empty() {
            return;
        }
        assert!(code != Some(0) || doubtful.is_empty());
        let decoded = if file == "-" {
            &output.stdout
        } else {
            &after[file]
        };
        let here = |start: &str| {
            let is_here = |name: &str| {
                call.dirs
                    .iter()
                    .any(|dir| name.starts_with(&format!("{dir}/{start}")))
            };
            before
                .iter()
                .filter(|(name, _)| is_here(name))
                .map(|(_, bytes)| bytes)
                .collect_vec()
        };
        let is_right = |store: &Store| {
            let is_sound = |at: usize| {
                decoded[at] == store.file[at] || doubtful.iter().any(|it| it.contains(&at))
            };
            here("").iter().any(|it| store.has_manifest(it))
                && decoded.len() == store.file.len()
                && (0..decoded.len()).all(is_sound)
        };
        assert!(self.stores.iter().any(is_right), "the file is wrong");
        assert!(
            !decoded.is_empty() || here("shard-").iter().all(|it| it.is_empty()),
            "the file is not empty"
        );
    }
}
