//! No one gains access to the data, and no one loses it. Links keep leading where they led.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, lchown, symlink};

use crate::sandbox::Sandbox;

const PROFILE: &str = "rs k=2 m=2";

impl Sandbox {
    fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    /// Gives a file to another user, if the tests run as root, and says whether they do.
    fn give_away(&self, name: &str, id: u32) -> bool {
        chown(self.path(name), Some(id), Some(id + 1)).is_ok()
    }

    fn access(&self, name: &str) -> (u32, u32, u32) {
        let metadata = fs::metadata(self.path(name)).unwrap();
        (metadata.mode() & 0o7777, metadata.uid(), metadata.gid())
    }

    #[track_caller]
    fn with_umask(&self, umask: u32, arguments: &str) {
        let output = self.shell(&format!("umask {umask:o}; exec \"$0\" {arguments}"));
        assert!(output.status.success(), "{output:?}");
    }

    /// Moves a shard to `disk/NAME`, and leaves a link.
    fn move_out(&self, shard: usize, name: &str) {
        fs::create_dir_all(self.path("disk")).unwrap();
        fs::rename(self.shard(shard), self.path("disk").join(name)).unwrap();
        symlink(format!("../disk/{name}"), self.shard(shard)).unwrap();
    }
}

#[test]
fn a_store_and_its_decoded_file_are_as_private_as_the_input() {
    for (mode, umask, expected, input) in [
        (0o600, 0o022, 0o600, "in"),
        (0o640, 0o022, 0o640, "- <in"),
        (0o755, 0o022, 0o644, "in"),
        (0o644, 0o077, 0o600, "in"),
    ] {
        let sandbox = Sandbox::new(5000);
        sandbox.give_away("in", 4000);
        sandbox.chmod("in", mode);
        let (_, owner, group) = sandbox.access("in");
        sandbox.with_umask(umask, &format!("encode {input} s -p '{PROFILE}'"));
        sandbox.lose(0);
        sandbox.with_umask(0, "repair s");
        sandbox.with_umask(0, "decode s out");
        let names = sandbox.snapshot().into_keys();
        for name in names.map(|name| format!("s/{name}")).chain(["out".into()]) {
            assert_eq!(sandbox.access(&name), (expected, owner, group), "{name}");
        }
    }
}

#[test]
fn a_file_that_is_replaced_keeps_its_owner_and_mode() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.flip(1, 0);
    fs::write(sandbox.path("out"), "old").unwrap();
    for (name, arguments) in [("out", "decode s out -f"), ("s/shard-01", "repair s")] {
        sandbox.give_away(name, 4000);
        sandbox.chmod(name, 0o460);
        let before = sandbox.access(name);
        sandbox.with_umask(0o077, arguments);
        assert_eq!(sandbox.access(name), before);
    }
    sandbox.json(0, "verify s");
}

/// The refused `fchown` is what a user who is not root meets. Only root can set the scene.
#[test]
#[cfg(target_os = "linux")]
fn an_owner_or_group_that_cannot_be_kept_lets_no_one_in_or_out() {
    let sandbox = Sandbox::new(5000);
    let refused = format!("fchown:regrow:{}", libc::EPERM);
    let is_root = sandbox.give_away("in", 4000);
    sandbox.chmod("in", 0o640);
    sandbox.under(&refused, Some(0), "encode in s -p 'rs k=2 m=2'");
    if is_root {
        assert_eq!(sandbox.access("s/shard-00").0, 0o600);
        sandbox.flip(1, 0);
        sandbox.give_away("s/shard-01", 4000);
        let message = sandbox.under(&refused, Some(1), "repair s");
        assert!(message.contains("would lose access"), "{message}");
        sandbox.chmod("s/shard-01", 0o644);
        sandbox.under(&refused, Some(0), "repair s");
    }
    sandbox.json(0, "verify s");
}

#[test]
#[cfg(target_os = "linux")]
fn access_control_lists_are_carried_over_and_not_inherited() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};
    const ACCESS: &str = "system.posix_acl_access";
    // Version 2, then the owner, user 4000, the group, the mask and others: only the first two read.
    let mut list = 2u32.to_le_bytes().to_vec();
    for (tag, rights, id) in [
        (1, 6, !0),
        (2, 4, 4000),
        (4, 0, !0),
        (16, 4, !0),
        (32, 0, !0),
    ] {
        list.extend([tag, 0, rights, 0].into_iter().chain(u32::to_le_bytes(id)));
    }
    let sandbox = Sandbox::new(5000);
    let set = |name, kind| setxattr(sandbox.path(name), kind, &list, XattrFlags::empty());
    let get = |name| {
        let mut room = [0; 100];
        let bytes = getxattr(sandbox.path(name), ACCESS, &mut room).ok()?;
        Some(room[..bytes].to_vec())
    };
    fs::copy(sandbox.path("in"), sandbox.path("plain")).unwrap();
    if set("in", ACCESS) == Err(rustix::io::Errno::NOTSUP) {
        return eprintln!("skipped: this file system has no access control lists");
    }
    sandbox.with_umask(0o022, "encode in s -p 'rs k=2 m=2'");
    sandbox.lose(0);
    sandbox.flip(1, 0);
    sandbox.with_umask(0o022, "repair s --scan");
    sandbox.with_umask(0o022, "decode s out");
    for name in ["s/shard-00", "s/shard-01", "s/shard-02", "out"] {
        assert_eq!(get(name).as_ref(), Some(&list), "{name}");
    }
    fs::create_dir(sandbox.path("t")).unwrap();
    set("t", "system.posix_acl_default").unwrap();
    sandbox.with_umask(0o022, "encode plain t -p 'rs k=2 m=2'");
    assert_eq!(get("t/shard-00"), None);
}

#[test]
fn a_linked_shard_is_mended_where_it_lies() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    let before = sandbox.snapshot();
    sandbox.move_out(0, "a");
    sandbox.move_out(1, "b");
    sandbox.flip(0, 7);
    fs::remove_file(sandbox.path("disk/b")).unwrap();
    sandbox.fails(1, "decode s disk/b", "store's own");
    sandbox.json(0, "repair s --scan");
    assert_eq!(sandbox.snapshot(), before);
    assert!(sandbox.shard(0).is_symlink() && sandbox.shard(1).is_symlink());
    assert_eq!(fs::read_dir(sandbox.path("disk")).unwrap().count(), 2);

    fs::remove_dir_all(sandbox.path("disk")).unwrap();
    sandbox.fails(1, "repair s", "add .old");
    sandbox.assert_decodes();
}

#[test]
fn no_other_file_is_overwritten_through_a_link() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    for (target, cause) in [
        ("shard-01", "same file"),
        ("manifest.json", "same file"),
        ("../in", "another user's"),
    ] {
        sandbox.lose(0);
        symlink(target, sandbox.shard(0)).unwrap();
        // Only root can make a link another user's.
        if target == "../in" && lchown(sandbox.shard(0), Some(4000), None).is_err() {
            break;
        }
        let before = sandbox.snapshot();
        sandbox.fails(1, "repair s", cause);
        assert_eq!(sandbox.snapshot(), before);
    }
}
