//! Each kernel against a byte-by-byte reference.

use super::*;
use crate::field::{ByteMap, gf256};
use crate::random::Random;

fn check_tile(kernel: Kernel, random: &mut Random, outputs: usize, sum: bool, extent: Extent) {
    let inputs = [random.below(6), random.below(26)][random.below(2)];
    let summed = random.below(inputs + 1);
    let mut table = MapTable::default();
    let cells: Vec<MapId> = (0..inputs * outputs)
        .map(|cell| match (sum && cell % outputs == 0, random.below(2)) {
            (true, _) => MapId::scalar(u8::from(cell / outputs < summed)),
            (false, 0) => MapId::scalar(random.byte()),
            (false, _) => table.add_map(ByteMap(random.next().to_le_bytes())),
        })
        .collect();
    let tile = table.add_tile(outputs, cells.iter().copied());
    let places: Vec<Place> = (0..inputs + outputs)
        .map(|buffer| Place {
            buffer,
            offset: random.below(9),
            stride: extent.piece_bytes + random.below(3),
        })
        .collect();
    let mut buffers: Vec<Vec<u8>> = (places.iter())
        .map(|place| {
            (0..place.offset + place.stride * extent.pieces + 3)
                .map(|_| random.byte())
                .collect()
        })
        .collect();

    let mut expected = buffers.clone();
    for (piece, byte) in
        (0..extent.pieces).flat_map(|p| (0..extent.piece_bytes).map(move |b| (p, b)))
    {
        let at = |operand: usize| places[operand].offset + piece * places[operand].stride + byte;
        for o in 0..outputs {
            let term = |i: usize| table.map(cells[i * outputs + o]).apply(buffers[i][at(i)]);
            expected[inputs + o][at(inputs + o)] = (0..inputs).fold(0, |sum, i| sum ^ term(i));
        }
    }

    let mut store = FrameStore::default();
    store.reserve(0, places.len(), 0).unwrap();
    let mut frame = Frame::new(&mut store, kernel);
    buffers
        .iter_mut()
        .for_each(|buffer| frame.bind_mut(buffer, 1));
    let hints = Hints {
        fetches_ahead: random.below(2) == 0,
        streams: random.below(2) == 0,
    };
    frame.apply(&table, tile, extent, hints, |_, index| places[index]);
    drop(frame);
    assert!(buffers == expected, "{kernel:?} {tile:?} {extent:?}");
}

fn check_kernel(kernel: Kernel) {
    let mut random = Random::new(1);
    for piece_bytes in (0..70).chain([127, 128, 255, 256, 257, 321, 512, 600, 1100, 1101]) {
        for outputs in 1..=MAX_OUTPUTS {
            for sum in [false, true] {
                let pieces = if piece_bytes < 20 {
                    [1, 300][outputs % 2]
                } else {
                    1 + random.below(3)
                };
                check_tile(
                    kernel,
                    &mut random,
                    outputs,
                    sum,
                    Extent {
                        piece_bytes,
                        pieces,
                    },
                );
            }
        }
        let source: Vec<u8> = (0..piece_bytes).map(|_| random.byte()).collect();
        let (mut target, factor) = (vec![7; piece_bytes], random.byte());
        kernel.mul_add(&mut target, &source, factor);
        assert!(
            target
                .iter()
                .zip(&source)
                .all(|(&t, &s)| t == 7 ^ gf256::mul(s, factor))
        );
    }
}

#[test]
fn available_kernels_match_the_reference() {
    Kernel::available().for_each(check_kernel);
}

/// Runs `step`, a copy, in a frame of a read-only buffer of ones and a writable one, each of two rows.
fn copied(
    step: impl Fn(&mut Frame, &MapTable, Tile) + std::panic::RefUnwindSafe,
) -> Option<[u8; 8]> {
    let run = || {
        let mut table = MapTable::default();
        let tile = table.add_tile(1, [MapId::ONE].into_iter());
        let (mut store, mut target) = (FrameStore::default(), [0; 8]);
        store.reserve(2, 2, 2).unwrap();
        let mut frame = Frame::new(&mut store, Kernel::detect());
        frame.bind(&[1; 8], 2);
        frame.bind_mut(&mut target, 2);
        step(&mut frame, &table, tile);
        drop(frame);
        target
    };
    std::panic::catch_unwind(run).ok()
}

#[test]
fn places_cannot_leave_their_buffers() {
    let copy = |(buffer, offset, stride)| {
        let places = [
            Place {
                buffer: 0,
                offset: 0,
                stride: 4,
            },
            Place {
                buffer,
                offset,
                stride,
            },
        ];
        let extent = Extent {
            piece_bytes: 4,
            pieces: 2,
        };
        copied(|frame, table, tile| {
            frame.apply(table, tile, extent, Hints::default(), |_, index| {
                places[index]
            })
        })
    };
    assert_eq!(copy((1, 0, 4)), Some([1; 8]));
    assert_eq!(
        [
            (0, 0, 4),
            (1, 1, 4),
            (1, 0, 5),
            (1, 0, usize::MAX),
            (2, 0, 4)
        ]
        .map(copy),
        [None; 5]
    );
}

#[test]
fn rows_cannot_leave_their_buffers() {
    let copy = |(origin, buffer, row)| {
        copied(|frame, table, tile| {
            frame.focus(
                Extent {
                    piece_bytes: 3,
                    pieces: 1,
                },
                |_, _| Grid {
                    origin,
                    row_stride: 4,
                    piece_stride: 0,
                },
            );
            frame.apply_to_rows(
                table,
                tile,
                &[Slot { buffer: 0, row: 0 }, Slot { buffer, row }],
                Hints::default(),
            );
        })
    };
    assert_eq!(copy((1, 1, 1)), Some([0, 0, 0, 0, 0, 1, 1, 1]));
    assert_eq!(
        [(2, 1, 0), (0, 0, 0), (0, 1, 2), (0, 2, 0)].map(copy),
        [None; 4]
    );
}
