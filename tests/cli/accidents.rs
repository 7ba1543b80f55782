//! Mistakes, full disks, kills and closed pipes lose nothing.

use std::fs;
use std::process::Command;

use crate::sandbox::{PROGRAM, Sandbox};

const ENCODE: &str = "encode in s --profile 'clay k=2 m=2'";

#[test]
fn nothing_is_overwritten_unasked() {
    let sandbox = Sandbox::new(5000);
    sandbox.json(0, ENCODE);
    let before = sandbox.snapshot();
    sandbox.fails(1, ENCODE, "never overwritten");
    sandbox.fails(1, "decode s in", "--force");
    sandbox.fails(1, "decode s s/../s/shard-01 --force", "store's own");
    sandbox.fails(1, "decode s s --force", "not a regular file");
    assert_eq!(sandbox.snapshot(), before);
    fs::remove_file(sandbox.path("s/manifest.json")).unwrap();
    sandbox.fails(1, ENCODE, "shard-00 exists");
}

#[test]
fn wrong_arguments_are_named_and_leave_no_folder() {
    let sandbox = Sandbox::new(10);
    sandbox.fails(2, "encode in s", "--profile");
    sandbox.fails(2, "encode in s -p long k=4 m=2", "in quotes");
    sandbox.fails(2, "encode in s -p 'rs k=4 m=2 colour=red'", "colour");
    sandbox.fails(2, "encode in s -p 'rs-tower k=2 m=3'", "fewer sub-chunks");
    sandbox.fails(
        2,
        "encode in s -p 'diagonal k=4 m=4 sub_chunks=16384'",
        "allows 120",
    );
    sandbox.fails(1, "encode absent s -p 'rs k=4 m=2'", "cannot read absent");
    sandbox.fails(1, "encode . s -p 'rs k=4 m=2'", "folder");
    assert!(!sandbox.path("s").exists());
}

/// Past a limit on file size, a write fails if SIGXFSZ is ignored, and else the process is killed.
#[test]
fn a_rerun_finishes_after_a_full_disk_or_a_kill() {
    for (trap, exit_code) in [("trap '' XFSZ;", Some(1)), ("", None)] {
        let sandbox = Sandbox::new(300_000);
        let interrupt = |arguments: &str| {
            let line = format!("{trap} ulimit -c 0; ulimit -f 64; exec \"$0\" {arguments}");
            let output = sandbox.shell(&line);
            assert_eq!(output.status.code(), exit_code, "{output:?}");
        };
        interrupt(ENCODE);
        assert_eq!(sandbox.snapshot().is_empty(), exit_code.is_some());
        sandbox.json(0, ENCODE);
        let before = sandbox.snapshot();
        assert_eq!(before.len(), 5);

        sandbox.lose(0);
        sandbox.flip(1, 0);
        let damaged = sandbox.snapshot();
        interrupt("repair s --scan");
        let mut after = sandbox.snapshot();
        after.retain(|name, _| !name.starts_with('.'));
        assert_eq!(after, damaged);
        sandbox.json(0, "repair s --scan");
        assert_eq!(sandbox.snapshot(), before);

        fs::write(sandbox.path("out"), "old").unwrap();
        interrupt("decode s out --force");
        assert_eq!(fs::read(sandbox.path("out")).unwrap(), b"old");
        sandbox.assert_decodes();
        assert_eq!(fs::read(sandbox.path("regrow-kept/out.1")).unwrap(), b"old");
        assert_eq!(fs::read_dir(sandbox.path(".")).unwrap().count(), 4);
    }
}

#[test]
fn a_rerun_finishes_after_a_kill_between_renames() {
    let sandbox = Sandbox::new(5000);
    sandbox.json(0, ENCODE);
    let before = sandbox.snapshot();
    for name in ["shard-03", "manifest.json"] {
        let draft = sandbox.path(&format!("s/.{name}.regrow-partial"));
        fs::rename(sandbox.path("s").join(name), draft).unwrap();
    }
    sandbox.json(0, ENCODE);
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn a_second_writer_is_refused() {
    let sandbox = Sandbox::with_store(5000, "rs k=2 m=1");
    let folder = fs::File::open(sandbox.path("s")).unwrap();
    folder.lock().unwrap();
    sandbox.fails(1, "repair s", "another process");
}

#[test]
fn a_closed_pipe_keeps_the_exit_code() {
    let sandbox = Sandbox::with_store(5000, "rs k=2 m=1");
    sandbox.lose(0);
    for (folder, exit_code) in [("s", 3), ("absent", 5)] {
        let (_, writer) = std::io::pipe().unwrap();
        let mut command = Command::new(PROGRAM);
        command.args(["verify", "--json"]).arg(sandbox.path(folder));
        command.stdout(writer.try_clone().unwrap()).stderr(writer);
        assert_eq!(command.status().unwrap().code(), Some(exit_code));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_larger_than_the_memory_allowed_streams_through() {
    let sandbox = Sandbox::new(0);
    let file = fs::File::create(sandbox.path("in")).unwrap();
    file.set_len(140 << 20).unwrap();
    let output = sandbox.shell(
        "ulimit -v 131072 && \"$0\" encode in s -p 'clay k=12 m=4' && rm s/shard-02 && \
         \"$0\" decode s out && \"$0\" repair s --scan && \"$0\" verify s && cmp in out",
    );
    assert!(output.status.success(), "{output:?}");
}

/// Of the codes that `encode` takes, this is among the dearest to solve.
#[test]
#[cfg(target_os = "linux")]
fn a_large_code_keeps_to_the_memory_promised() {
    let sandbox = Sandbox::new(3_000_000);
    let peak = |exit_code, arguments: &str| {
        let mut command = Command::new(PROGRAM);
        command
            .args(arguments.split(' '))
            .current_dir(sandbox.path("."));
        let mut child = command.stdout(std::process::Stdio::null()).spawn().unwrap();
        // The kernel keeps the highest figure, but only while the process lives.
        let (status, mut kibibytes) = (format!("/proc/{}/status", child.id()), 0);
        while child.try_wait().unwrap().is_none() {
            let text = fs::read_to_string(&status).unwrap();
            let mut words = text.split_whitespace().skip_while(|word| *word != "VmHWM:");
            kibibytes = words.nth(1).map_or(kibibytes, |word| word.parse().unwrap());
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        assert_eq!(child.wait().unwrap().code(), Some(exit_code));
        assert!(
            (1..256 << 10).contains(&kibibytes),
            "{arguments}: {kibibytes} KiB"
        );
    };
    peak(0, "encode in s -p shift,k=4,m=24");
    sandbox.lose(0);
    // The two stripes have different losses.
    sandbox.flip(1, 0);
    sandbox.flip(2, 589_824);
    peak(3, "verify s");
    peak(0, "decode s out");
    peak(0, "repair s --scan");
}
