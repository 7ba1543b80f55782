//! The profiles of Ceph's stock plugins.

use std::ffi::c_char;

use super::argument::call;
use super::buffers::regrow_in;
use super::context::regrow_ctx;
use super::failure::Result;
use super::pointer::Array;
use super::sized::Extensible;
use super::status::regrow_status;
use crate::base::memory::{Vec, guarded, make_room};
use crate::profile::Stock;

/// What one of Ceph's stock plugins makes of a profile. Both strings are NUL-terminated.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_ceph_stock {
    /// The caller sets this to sizeof(regrow_ceph_stock).
    pub size: usize,
    /// The plugin pads every sub-chunk to a multiple of this many bytes.
    pub alignment: u64,
    /// The profile for regrow_code_new that gives the same bytes.
    pub code: [c_char; 128],
    /// The defaults that the plugin writes back into the profile, as in "k=7 m=3".
    pub defaults: [c_char; 128],
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers.
unsafe impl Extensible for regrow_ceph_stock {
    const FIRST_BYTES: usize = size_of::<Self>();
}

/// Reads a stored profile as Ceph's clay, isa or jerasure plugin does, for a program that stands in
/// for that plugin. `plugin` is the name that it is loaded by, and `release` is Ceph's major version.
/// The profile is `count` keys and their values, which may hold any bytes: leave out terminating NULs.
///
/// Fails with REGROW_BAD_PROFILE if that plugin refuses the profile, or if no family has its bytes,
/// and with REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ceph_read(
    ctx: *mut regrow_ctx,
    plugin: *const c_char,
    release: u32,
    keys: *const regrow_in,
    values: *const regrow_in,
    count: usize,
    out: *mut regrow_ceph_stock,
) -> regrow_status {
    call!(ctx, [plugin, out], |_| {
        let texts = |name, list: *const regrow_in| -> Result<Vec<String>> {
            // SAFETY: the caller lends both lists, and their texts, for the call.
            unsafe {
                let text = |it: &regrow_in| Ok(ascii(Array::new(name, it.ptr, it.len)?.as_slice()));
                Array::new(name, list, count)?
                    .as_slice()
                    .iter()
                    .map(text)
                    .collect()
            }
        };
        let read = || -> Result<Stock> {
            let (keys, values) = (texts("keys", keys)?, texts("values", values)?);
            let pairs = Vec::from_iter(keys.into_iter().zip(values));
            Ok(Stock::read(&ascii(plugin.to_bytes()), &pairs, release)?)
        };
        let stock = guarded(|| Ok(read()))??;
        let defaults = stock.defaults.iter();
        let defaults = defaults.flat_map(|(key, value)| [" ", key, "=", value]);
        out.fill(regrow_ceph_stock {
            size: size_of::<regrow_ceph_stock>(),
            alignment: stock.alignment,
            code: terminated(stock.code.bytes()),
            defaults: terminated(defaults.skip(1).flat_map(str::bytes)),
        })
    })
}

/// Only ASCII means anything to Ceph's plugins. But they count a mapping's bytes, so the length stays.
fn ascii(bytes: &[u8]) -> String {
    make_room(bytes.len() + 1);
    let letter = |&byte: &u8| if byte.is_ascii() { byte.into() } else { '?' };
    bytes.iter().map(letter).collect()
}

/// The longest text that a plugin gives has 69 bytes, which leaves room for the NUL.
fn terminated(mut text: impl Iterator<Item = u8>) -> [c_char; 128] {
    std::array::from_fn(|_| text.next().unwrap_or(0) as c_char)
}
