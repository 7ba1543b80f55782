//! File systems that lack something, fail or refuse, as `faults.c` makes them.

use std::fs;
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

use libc::{EACCES, EBADF, EINVAL, EIO, EMFILE, ENOLCK, ENOTSUP, EPERM};

use crate::sandbox::{PROGRAM, Sandbox};

const PROFILE: &str = "rs k=4 m=2";
const ENCODE: &str = "encode in s -p 'rs k=4 m=2'";
const READERS: [&str; 3] = ["decode s out", "repair s", "verify s"];
pub const KILL: i32 = 0;
pub const PAUSE: i32 = -1;

static LIBRARY: LazyLock<&str> = LazyLock::new(|| {
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/faults.so");
    // Tests may run in processes of their own, and none may load half a file.
    let draft = format!("{path}.{}", std::process::id());
    let status = Command::new("cc")
        .args(["-Wall", "-Wextra", "-shared", "-fPIC"])
        .args(std::env::var_os("REGROW_WERROR").map(|_| "-Werror"))
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/faults.c"))
        .args(["-ldl", "-o", &draft])
        .status();
    assert!(status.unwrap().success());
    fs::rename(draft, path).unwrap();
    path
});

impl Sandbox {
    pub fn start(&self, faults: &str, arguments: &str) -> Child {
        let line = format!("LD_PRELOAD=\"$1\" exec \"$0\" {arguments}");
        let mut command = Command::new("sh");
        command.args(["-c", &line, PROGRAM, *LIBRARY]);
        command.env("FAULTS", faults).current_dir(self.path("."));
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command.spawn().unwrap()
    }

    /// `None` is the exit code of a kill.
    #[track_caller]
    pub fn under(&self, faults: &str, exit_code: Option<i32>, arguments: &str) -> String {
        let output = self.start(faults, arguments).wait_with_output().unwrap();
        assert_eq!(output.status.code(), exit_code, "{faults} {output:?}");
        String::from_utf8(output.stderr).unwrap()
    }

    /// Runs `meanwhile` while the command stands at the pause among its faults.
    pub fn paused(&self, faults: &str, arguments: &str, meanwhile: impl FnOnce()) -> Output {
        let mut child = self.start(faults, arguments);
        while !self.path("paused").exists() {
            assert_eq!(child.try_wait().unwrap(), None, "it never paused");
            std::thread::sleep(Duration::from_millis(2));
        }
        meanwhile();
        fs::write(self.path("go"), "").unwrap();
        child.wait_with_output().unwrap()
    }
}

#[test]
fn of_two_decodes_neither_publishes_the_draft_of_the_other() {
    let no_locks = format!("flock:out:{ENOLCK}");
    for (first, second) in [
        (format!("flock:out:{PAUSE}"), ""),
        (format!("fsync:out:{PAUSE} {no_locks}"), &*no_locks),
    ] {
        let sandbox = Sandbox::with_store(5000, PROFILE);
        // The second is killed when it has an empty draft of its own.
        let output = sandbox.paused(&first, "decode s out --force", || {
            let faults = format!("{second} pread:shard:{KILL}");
            sandbox.under(&faults, None, "decode s out --force");
        });
        assert!(output.status.success(), "{output:?}");
        assert!(fs::read(sandbox.path("out")).unwrap() == sandbox.input);
    }
}

#[test]
fn every_command_works_on_a_limited_file_system() {
    let expected = Sandbox::with_store(5000, PROFILE).snapshot();
    for faults in [
        format!("fsync:folder:{EINVAL} flock:read-only:{EBADF}"),
        format!("fsync:folder:{ENOTSUP} flock:folder:{ENOLCK} flock:regrow:{ENOLCK}"),
        format!("linkat:s:{EPERM} linkat:out:{EPERM} fchmod:regrow:{EPERM} fchown:regrow:{EPERM}"),
    ] {
        let sandbox = Sandbox::new(5000);
        sandbox.under(&format!("{faults} fsync:shard:{KILL}"), None, ENCODE);
        sandbox.under(&faults, Some(0), ENCODE);
        sandbox.lose(1);
        for arguments in READERS {
            sandbox.under(&faults, Some(0), arguments);
        }
        assert_eq!(sandbox.snapshot(), expected, "{faults}");
        assert!(fs::read(sandbox.path("out")).unwrap() == sandbox.input);
    }
}

#[test]
fn a_second_writer_is_refused_where_locks_need_a_writable_file() {
    let nfs = format!("flock:read-only:{EBADF}");
    for arguments in ["repair s", "decode s out"] {
        let sandbox = Sandbox::with_store(5000, PROFILE);
        sandbox.lose(1);
        let output = sandbox.paused(&format!("{nfs} pread:shard:{PAUSE}"), arguments, || {
            let message = sandbox.under(&nfs, Some(1), arguments);
            assert!(message.contains("another process"), "{message}");
        });
        assert!(output.status.success(), "{output:?}");
    }
    let sandbox = Sandbox::new(5000);
    let output = sandbox.paused(&format!("{nfs} linkat:manifest:{PAUSE}"), ENCODE, || {
        let message = sandbox.under(&nfs, Some(1), ENCODE);
        assert!(message.contains("another process"), "{message}");
    });
    assert!(output.status.success(), "{output:?}");
    sandbox.json(0, "verify s");
}

#[test]
fn a_rerun_succeeds_after_a_disk_error_at_any_step() {
    let expected = Sandbox::with_store(5000, PROFILE).snapshot();
    let steps = |call: &'static str, count| (0..count).map(move |n| format!("{call}:{EIO}:{n}"));
    let renames = steps("linkat:shard", 6).chain(steps("linkat:manifest", 1));
    let syncs = steps("fsync:folder", 4).chain(steps("fsync:regrow", 7));
    for fault in renames.chain(syncs) {
        for also in [String::new(), format!("unlink:shard:{EIO}")] {
            let sandbox = Sandbox::new(5000);
            let message = sandbox.under(&format!("{fault} {also}"), Some(1), ENCODE);
            assert!(message.contains("os error 5"), "{message}");
            sandbox.json(0, ENCODE);
            assert_eq!(sandbox.snapshot(), expected, "{fault} {also}");
        }
    }
    for fault in steps("rename:shard", 2).chain(steps("fsync:folder", 2)) {
        let sandbox = Sandbox::with_store(5000, PROFILE);
        sandbox.lose(0);
        sandbox.lose(5);
        sandbox.under(&fault, Some(1), "repair s");
        sandbox.json(0, "repair s");
        assert_eq!(sandbox.snapshot(), expected, "{fault}");
    }
    for fault in steps("linkat:out", 1).chain(steps("fsync:folder", 1)) {
        let sandbox = Sandbox::with_store(5000, PROFILE);
        sandbox.under(&fault, Some(1), "decode s out");
        sandbox.json(0, "decode s out");
    }
}

#[test]
fn what_cannot_be_read_is_not_called_lost() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    let before = sandbox.snapshot();
    for place in ["open:shard", "pread:shard", "open:manifest"] {
        for error in [EACCES, EMFILE, EIO] {
            for arguments in READERS {
                let message = sandbox.under(&format!("{place}:{error}"), Some(1), arguments);
                assert!(message.contains(&format!("os error {error}")), "{message}");
            }
        }
    }
    // One shard that may not be read is no reason to replace it, nor to withhold the file.
    let refused = format!("open:shard-01:{EACCES}");
    sandbox.under(&refused, Some(1), "verify s");
    sandbox.under(&refused, Some(1), "repair s");
    sandbox.under(&refused, Some(0), "decode s out");
    // One with a bad sector is damaged. Since nothing shows whose it is, it is kept.
    let bad_sector = format!("pread:shard-01:{EIO}");
    sandbox.under(&bad_sector, Some(3), "verify s");
    sandbox.under(&bad_sector, Some(0), "repair s");
    sandbox.discard_kept(&["shard-01.1"]);
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn a_low_limit_on_open_files_is_reported_as_that() {
    let sandbox = Sandbox::with_store(5000, "rs k=30 m=2");
    for arguments in READERS.into_iter().chain(["encode in t -p 'rs k=30 m=2'"]) {
        let output = sandbox.shell(&format!("ulimit -n 20; exec \"$0\" {arguments}"));
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains("Too many open files"), "{message}");
    }
}

#[test]
fn a_kill_while_names_are_put_right_loses_nothing() {
    for renames in 0..5 {
        let sandbox = Sandbox::with_store(5000, PROFILE);
        let before = sandbox.snapshot();
        sandbox.rotate(&[0, 1, 2]);
        sandbox.lose(4);
        sandbox.lose(5);
        sandbox.under(&format!("rename:shard:{KILL}:{renames}"), None, "repair s");
        sandbox.assert_decodes();
        sandbox.json(0, "repair s");
        assert_eq!(sandbox.snapshot(), before);
    }
}
