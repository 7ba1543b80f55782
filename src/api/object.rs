//! Objects: any bytes, cut into the shards of one stripe.

use super::{Code, Context, Job, Task};
use crate::base::{Error, Result};
use crate::plan::Window;

impl Code {
    /// The least length of a shard with which one stripe holds an object. It is the same in every release.
    ///
    /// # Errors
    /// If no shard can be that long.
    pub fn shard_bytes(&self, object_bytes: u64) -> Result<u64> {
        self.aligned_shard_bytes(object_bytes, 1)
    }

    /// The least such length at which each sub-chunk is whole blocks of `block_bytes`. Jobs on windows
    /// of whole shards need that to write their checksums.
    ///
    /// # Errors
    /// If `block_bytes` is 0 or over 2^32, or no shard can be that long.
    pub fn aligned_shard_bytes(&self, object_bytes: u64, block_bytes: u64) -> Result<u64> {
        Error::check_limit("bytes in an object", object_bytes, 1 << 62)?;
        Error::check_limit("bytes in a block", block_bytes, 1 << 32)?;
        if block_bytes == 0 {
            let reason = "the length of a block is 0";
            return Err(Error::BadArguments { reason });
        }
        let least = object_bytes.div_ceil(self.data_shards() as u64);
        Ok(least.next_multiple_of(self.sub_chunks() * block_bytes))
    }

    /// Cuts an object into the data shards, pads it with zeros, and computes the parity shards.
    /// Store the object's length: the shards do not hold it.
    ///
    /// The shards have one length, which is [`shard_bytes`](Self::shard_bytes) or any longer multiple
    /// of [`sub_chunks`](Self::sub_chunks). An empty data shard is left out: it is the object's own bytes.
    ///
    /// # Errors
    /// If the object does not fit, and as for [`encode`](Self::encode).
    ///
    /// ```
    /// let (code, mut context) = (regrow::Code::new("rs k=3 m=2")?, regrow::Context::new());
    /// let mut shards = vec![vec![0; code.shard_bytes(10)? as usize]; 5];
    /// code.split(&mut context, b"ten bytes.", &mut shards)?;
    /// shards[0].clear();
    /// let mut object = [0; 10];
    /// code.join(&mut context, &shards, &mut object)?;
    /// assert_eq!(&object, b"ten bytes.");
    /// # Ok::<(), regrow::Error>(())
    /// ```
    pub fn split(
        &self,
        context: &mut Context,
        object: &[u8],
        shards: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let window = self.window_of(&[[]; 0], shards)?;
        Job::new(Task::Split(self), self.or_least(window, object.len())?)
            .run_plain(context, &[object], shards)
            .map(drop)
    }

    /// Puts an object together again from any `k` of its shards. `have` is as for
    /// [`decode`](Self::decode), and `object` has the object's length.
    ///
    /// # Errors
    /// If the shards cannot hold that much, and as for [`decode`](Self::decode).
    pub fn join(
        &self,
        context: &mut Context,
        have: &[impl AsRef<[u8]>],
        object: &mut [u8],
    ) -> Result<()> {
        let window = self.window_of(have, &mut [[]; 0])?;
        Job::new(Task::Join(self), self.or_least(window, object.len())?)
            .run_plain(context, have, &mut [object])
            .map(drop)
    }

    /// The shards' window, or if all are empty that which the object needs.
    fn or_least(&self, window: Window, object_bytes: usize) -> Result<Window> {
        match window.shard_bytes() {
            0 => self.shard_bytes(object_bytes as u64).map(Window::whole),
            _ => Ok(window),
        }
    }
}
