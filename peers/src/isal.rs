//! Intel's ISA-L, through the functions of its `erasure_code.h`.

use crate::library::{Library, Source, debian_path, tool_path};
use crate::stripe::Shards;
use anyhow::{Context, Result, ensure};
use std::ffi::{c_int, c_uint};

type Generate = unsafe extern "C" fn(*mut u8, c_int, c_int);
type Invert = unsafe extern "C" fn(*mut u8, *mut u8, c_int) -> c_int;
type InitTables = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type EncodeData =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);

const TABLE_BYTES_PER_COEFFICIENT: usize = 32;

#[derive(Clone, Copy, Debug)]
pub enum Matrix {
    /// `gf_gen_cauchy1_matrix`.
    Cauchy,
    /// `gf_gen_rs_matrix`.
    Vandermonde,
}

pub struct Isal {
    /// Major, minor and patch. Old releases do not tell.
    pub version: Option<[u8; 3]>,
    cauchy: Generate,
    vandermonde: Generate,
    invert: Invert,
    init_tables: InitTables,
    encode_data: EncodeData,
}

fn int(value: usize) -> c_int {
    value.try_into().expect("ISA-L takes sizes as int")
}

impl Isal {
    /// The release that Debian ships, or the one at `REGROW_ISAL_DEBIAN`.
    pub fn debian() -> Result<Self> {
        Self::load(Source {
            variable: "REGROW_ISAL_DEBIAN",
            default: debian_path("libisal.so.2"),
            install: "apt-get install libisal2",
        })
    }

    /// Release 2.32 or later, from `target/tools/isa-l` or `REGROW_ISAL`. Older ones are refused,
    /// since beating a release without GFNI kernels would show little.
    pub fn recent() -> Result<Self> {
        let isal = Self::load(Self::recent_source())?;
        ensure!(
            isal.version >= Some([2, 32, 0]),
            "this ISA-L is older than 2.32: set REGROW_ISAL to the path of a newer libisal.so"
        );
        Ok(isal)
    }

    /// The recent release, held to its AVX2 code without GFNI. The processor must have AVX2.
    pub(crate) fn recent_avx2() -> Result<Self> {
        let library = Library::load(Self::recent_source())?;
        // SAFETY: the types follow erasure_code.h.
        unsafe {
            Ok(Self {
                // `ec_init_tables` would make tables for GFNI where the processor has it.
                init_tables: library.function("ec_init_tables_base")?,
                encode_data: library.function("ec_encode_data_avx2")?,
                ..Self::recent()?
            })
        }
    }

    /// The recent release's `crc32_iscsi`, which inverts neither what it is given nor its result.
    pub(crate) fn crc32_iscsi() -> Result<unsafe extern "C" fn(*const u8, c_int, c_uint) -> c_uint>
    {
        // SAFETY: the type follows crc.h.
        unsafe { Library::load(Self::recent_source())?.function("crc32_iscsi") }
    }

    fn recent_source() -> Source {
        Source {
            variable: "REGROW_ISAL",
            default: tool_path("isa-l/lib/libisal.so.2"),
            install: "micromamba create -y -p ./target/tools/isa-l -c conda-forge 'isa-l>=2.32'",
        }
    }

    fn load(source: Source) -> Result<Self> {
        let library = Library::load(source)?;
        // SAFETY: the types follow erasure_code.h and isal_api.h.
        unsafe {
            let version = library.function::<unsafe extern "C" fn() -> c_uint>("isal_get_version");
            Ok(Self {
                version: version.ok().map(|version| {
                    let [_, parts @ ..] = version().to_be_bytes();
                    parts
                }),
                cauchy: library.function("gf_gen_cauchy1_matrix")?,
                vandermonde: library.function("gf_gen_rs_matrix")?,
                invert: library.function("gf_invert_matrix")?,
                init_tables: library.function("ec_init_tables")?,
                encode_data: library.function("ec_encode_data")?,
            })
        }
    }

    /// Tables that turn `k` data shards into `m` parity shards.
    pub fn encoder(&self, matrix: Matrix, k: usize, m: usize) -> Tables {
        self.tables(k, &self.generator(matrix, k, m)[k * k..])
    }

    /// Tables that turn the first `k` other shards into the data shard `lost`.
    pub fn rebuilder(&self, matrix: Matrix, k: usize, m: usize, lost: usize) -> Result<Tables> {
        ensure!(m > 0, "a stripe without parity cannot be rebuilt");
        let generator = self.generator(matrix, k, m);
        let mut rows: Vec<&[u8]> = generator.chunks(k).take(k + 1).collect();
        rows.remove(lost);
        let (mut square, mut inverse) = (rows.concat(), vec![0; k * k]);
        // SAFETY: both matrices have k rows of k.
        let status = unsafe { (self.invert)(square.as_mut_ptr(), inverse.as_mut_ptr(), int(k)) };
        ensure!(status == 0, "ISA-L finds the matrix singular");
        let row = inverse.chunks(k).nth(lost).context("not a data shard")?;
        Ok(self.tables(k, row))
    }

    /// A call that does the inversion and table set-up of `rebuilder`, and allocates nothing.
    pub(crate) fn set_up(&self, k: usize, lost: usize) -> impl Fn() -> Result<()> + use<> {
        assert!(lost < k);
        let mut rows = self.generator(Matrix::Cauchy, k, 1);
        rows.drain(lost * k..(lost + 1) * k);
        let (invert, init_tables) = (self.invert, self.init_tables);
        let tables = vec![0; k * TABLE_BYTES_PER_COEFFICIENT];
        let room = std::cell::RefCell::new([rows.clone(), rows.clone(), tables]);
        move || {
            let [square, inverse, tables] = &mut *room.borrow_mut();
            square.copy_from_slice(&rows);
            // SAFETY: both matrices have k rows of k, and `tables` has room for one row.
            unsafe {
                let status = invert(square.as_mut_ptr(), inverse.as_mut_ptr(), int(k));
                ensure!(status == 0, "ISA-L finds the matrix singular");
                init_tables(int(k), 1, inverse[lost * k..].as_ptr(), tables.as_mut_ptr());
            }
            Ok(())
        }
    }

    fn generator(&self, matrix: Matrix, k: usize, m: usize) -> Vec<u8> {
        let generate = match matrix {
            Matrix::Cauchy => self.cauchy,
            Matrix::Vandermonde => self.vandermonde,
        };
        let mut generator = vec![0; (k + m) * k];
        // SAFETY: there is room for k + m rows of k.
        unsafe { generate(generator.as_mut_ptr(), int(k + m), int(k)) };
        generator
    }

    /// Tables for a matrix with this many columns, given row by row.
    pub fn tables(&self, inputs: usize, rows: &[u8]) -> Tables {
        let outputs = rows.len() / inputs;
        let mut bytes = vec![0; rows.len() * TABLE_BYTES_PER_COEFFICIENT];
        // SAFETY: `rows` has inputs * outputs coefficients, and `bytes` has room for their tables.
        unsafe { (self.init_tables)(int(inputs), int(outputs), rows.as_ptr(), bytes.as_mut_ptr()) };
        Tables {
            encode_data: self.encode_data,
            bytes,
            inputs,
            outputs,
        }
    }
}

/// A matrix made ready for `ec_encode_data`.
pub struct Tables {
    encode_data: EncodeData,
    bytes: Vec<u8>,
    inputs: usize,
    outputs: usize,
}

impl Tables {
    pub fn apply(&self, inputs: &[Vec<u8>]) -> Shards {
        let shard_bytes = inputs[0].len();
        assert!(inputs.iter().all(|input| input.len() == shard_bytes));
        let mut outputs = vec![vec![0; shard_bytes]; self.outputs];
        let from: Vec<_> = inputs.iter().map(|input| input.as_ptr()).collect();
        let to: Vec<_> = outputs.iter_mut().map(Vec::as_mut_ptr).collect();
        // SAFETY: all are separate vectors of `shard_bytes`.
        unsafe { self.apply_raw(shard_bytes, &from, &to) };
        outputs
    }

    /// # Safety
    ///
    /// Each pointer must be valid for `shard_bytes`, and no output may overlap another buffer.
    pub unsafe fn apply_raw(&self, shard_bytes: usize, inputs: &[*const u8], outputs: &[*mut u8]) {
        assert_eq!((inputs.len(), outputs.len()), (self.inputs, self.outputs));
        // SAFETY: the counts fit the tables, and the caller vouches for the buffers.
        unsafe {
            (self.encode_data)(
                int(shard_bytes),
                int(self.inputs),
                int(self.outputs),
                self.bytes.as_ptr(),
                inputs.as_ptr(),
                outputs.as_ptr(),
            );
        }
    }
}
