//! A folder to run the command in.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_regrow");
/// What each shard holds of a full stripe, for small codes.
pub const BLOCK_BYTES: u64 = 1 << 20;

/// Holds a file `in`, and usually its store `s`.
pub struct Sandbox {
    folder: TempDir,
    pub input: Vec<u8>,
}

impl Sandbox {
    pub fn new(input_bytes: u64) -> Self {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let mut input = vec![0; input_bytes as usize];
        fastrand::Rng::with_seed(input_bytes).fill(&mut input);
        fs::write(folder.path().join("in"), &input).unwrap();
        Self { folder, input }
    }

    pub fn with_store(input_bytes: u64, profile: &str) -> Self {
        let sandbox = Self::new(input_bytes);
        sandbox.json(0, &format!("encode in s --profile '{profile}'"));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn shard(&self, shard: usize) -> PathBuf {
        self.path(&format!("s/shard-{shard:02}"))
    }

    /// Runs a line of shell, in which `$0` is the program.
    pub fn shell(&self, line: &str) -> Output {
        let mut command = Command::new("sh");
        command
            .args(["-c", line, PROGRAM])
            .current_dir(&self.folder);
        command.output().unwrap()
    }

    #[track_caller]
    pub fn json(&self, exit_code: i32, arguments: &str) -> Value {
        let output = self.shell(&format!("\"$0\" --json {arguments}"));
        assert_eq!(output.status.code(), Some(exit_code), "{output:?}");
        // So no progress bar is drawn into a pipe.
        assert!(exit_code != 0 || output.stderr.is_empty(), "{output:?}");
        serde_json::from_slice(&output.stdout).unwrap()
    }

    #[track_caller]
    pub fn fails(&self, exit_code: i32, arguments: &str, cause: &str) {
        let error = &self.json(exit_code, arguments)["error"];
        assert_eq!(error["exit_code"], exit_code);
        assert!(
            error["message"].as_str().unwrap().contains(cause),
            "{error}"
        );
    }

    #[track_caller]
    pub fn assert_decodes(&self) {
        self.json(0, "decode s out --force");
        assert!(fs::read(self.path("out")).unwrap() == self.input);
    }

    pub fn lose(&self, shard: usize) {
        fs::remove_file(self.shard(shard)).unwrap();
    }

    /// Each of these names gets the next one's file.
    pub fn rotate(&self, shards: &[usize]) {
        let mut vacant = self.path("spare");
        for &shard in shards {
            fs::rename(self.shard(shard), vacant).unwrap();
            vacant = self.shard(shard);
        }
        fs::rename(self.path("spare"), vacant).unwrap();
    }

    pub fn flip(&self, shard: usize, offset: u64) {
        let file = fs::File::options()
            .read(true)
            .write(true)
            .open(self.shard(shard))
            .unwrap();
        let mut byte = [0];
        file.read_exact_at(&mut byte, offset).unwrap();
        file.write_all_at(&[!byte[0]], offset).unwrap();
    }

    /// Checks which files the store's folder has kept, and removes them.
    #[track_caller]
    pub fn discard_kept(&self, names: &[&str]) {
        let folder = self.path("s/regrow-kept");
        for name in names {
            fs::remove_file(folder.join(name)).unwrap();
        }
        fs::remove_dir(folder).unwrap();
    }

    /// The name and a hash of every file in the store's folder, hidden ones too.
    pub fn snapshot(&self) -> BTreeMap<String, u64> {
        let entries = fs::read_dir(self.path("s")).unwrap().map(Result::unwrap);
        let hash = |path| xxhash_rust::xxh3::xxh3_64(&fs::read(path).unwrap());
        entries
            .map(|entry| (entry.file_name().into_string().unwrap(), hash(entry.path())))
            .collect()
    }
}
