//! klauspost/reedsolomon, through the library that `peers/klauspost/build.sh` makes.

use super::job::Job;
use crate::library::{Library, Source, tool_path};
use crate::stripe::{self, Shards};
use anyhow::{Result, ensure};
use arrayvec::ArrayVec;
use std::ffi::c_int;

fn source() -> Source {
    Source {
        variable: "REGROW_KLAUSPOST",
        default: tool_path("klauspost/libklauspost.so"),
        install: "bash peers/klauspost/build.sh",
    }
}

/// Its version, if it has been built.
pub fn version() -> Option<String> {
    let version = std::fs::read_to_string(source().path().with_file_name("version"));
    Some(version.ok()?.trim().to_owned())
}

/// Encodes, or rebuilds the data shard `lost` from the first k others.
pub fn job(mut data: Shards, m: usize, lost: Option<usize>, avx2_only: bool) -> Result<Job> {
    let (k, library) = (data.len(), Library::load(source())?);
    // SAFETY: the types follow main.go.
    let (handle, run) = unsafe {
        let new: unsafe extern "C" fn(usize, usize, bool) -> usize =
            library.function("klauspost_new")?;
        let run: unsafe extern "C" fn(usize, *const *mut u8, usize, c_int) -> bool =
            library.function("klauspost_run")?;
        (new(k, m, avx2_only), run)
    };
    ensure!(handle != 0, "klauspost/reedsolomon refuses k={k} m={m}");
    let mut outputs = stripe::parity(&regrow::Code::new(&format!("rs k={k} m={m}"))?, &data)?;
    if let Some(lost) = lost {
        data.push(outputs.remove(0));
        outputs = vec![data.remove(lost)];
    }
    Ok(Job::new(data, outputs, move |buffers| {
        let mut shards: ArrayVec<*mut u8, 24> =
            buffers.inputs.iter().map(|input| input.ptr).collect();
        for (&output, shard) in buffers.output_pointers.iter().zip(lost.unwrap_or(k)..) {
            shards.insert(shard, output);
        }
        shards.extend((shards.len()..k + m).map(|_| std::ptr::null_mut()));
        let lost = lost.map_or(-1, |lost| lost as c_int);
        // SAFETY: a job's buffers are valid and separate, and these have one length.
        let is_done = unsafe { run(handle, shards.as_ptr(), buffers.inputs[0].len, lost) };
        ensure!(is_done, "klauspost/reedsolomon failed");
        Ok(())
    }))
}
