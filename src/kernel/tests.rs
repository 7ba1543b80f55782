//! Each kernel against a byte-by-byte reference.

use super::*;
use crate::base::random::Random;
use crate::field::{ByteMap, gf256};

fn room_for(buffers: usize) -> FrameSize {
    FrameSize {
        buffers,
        operands: buffers,
        walking_operands: buffers,
        listed_rows: 0,
    }
}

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
    let adds = random.below(3) == 0;
    let identity = (0..outputs * outputs)
        .filter(|_| adds)
        .map(|at| MapId::scalar((at % (outputs + 1) == 0).into()));
    let tile = table.add_tile(outputs, cells.iter().copied().chain(identity), adds);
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
            expected[inputs + o][at(inputs + o)] = (0..inputs).fold(
                buffers[inputs + o][at(inputs + o)] * u8::from(adds),
                |sum, i| sum ^ term(i),
            );
        }
    }

    let mut store = FrameStore::default();
    store.reserve(room_for(places.len()));
    let mut frame = Frame::new(&mut store, kernel, places.len());
    for (index, buffer) in buffers.iter_mut().enumerate() {
        frame.place(index, Region::of_mut(buffer), 1, Grid::default(), 0);
    }
    let hints = Hints {
        is_large: random.below(2) == 0,
        is_narrow: random.below(2) == 0,
        fetch: [Fetch::Nothing, Fetch::Near, Fetch::Far][random.below(3)],
        ahead: 256,
        streams: random.below(2) == 0,
        group: [0, 2, 5][random.below(3)],
    };
    frame.apply(&table, tile, extent, hints, |_, index| {
        places[if index < places.len() {
            index
        } else {
            index - outputs
        }]
    });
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
fn groups_of_inputs_add_up_to_the_whole() {
    let mut random = Random::new(2);
    for piece_bytes in [4096, 4099, 4200, 65_600] {
        for (outputs, sum) in
            (1..=MAX_OUTPUTS).flat_map(|outputs| [(outputs, false), (outputs, true)])
        {
            let extent = Extent {
                piece_bytes,
                pieces: 1,
            };
            check_tile(Kernel::detect(), &mut random, outputs, sum, extent);
        }
    }
}

#[test]
fn long_pieces_match_in_every_style() {
    let mut random = Random::new(3);
    for kernel in Kernel::available().take(2) {
        for turn in 0..400 {
            let extent = Extent {
                piece_bytes: 1024 + random.below(130),
                pieces: 1,
            };
            let (outputs, sum) = (1 + turn % MAX_OUTPUTS, random.below(2) == 0);
            check_tile(kernel, &mut random, outputs, sum, extent);
        }
    }
}

#[test]
fn available_kernels_match_the_reference() {
    Kernel::available().for_each(check_kernel);
}

/// Runs `step`, a copy, in a frame of a read-only buffer of ones and a writable one, each of two rows.
fn copied(
    origin: usize,
    step: impl Fn(&mut Frame, &MapTable, Tile) + std::panic::RefUnwindSafe,
) -> Option<[u8; 8]> {
    let run = || {
        let mut table = MapTable::default();
        let tile = table.add_tile(1, [MapId::ONE].into_iter(), false);
        let (mut store, mut target) = (FrameStore::default(), [0; 8]);
        store.reserve(room_for(2));
        let mut frame = Frame::new(&mut store, Kernel::detect(), 2);
        frame.focus(Extent {
            piece_bytes: 3,
            pieces: 1,
        });
        let grid = Grid {
            row_stride: 4,
            piece_stride: 0,
        };
        frame.place(0, Region::of(&[1; 8]).after(origin), 2, grid, 0);
        frame.place(1, Region::of_mut(&mut target).after(origin), 2, grid, 0);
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
        copied(0, |frame, table, tile| {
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
        copied(origin, |frame, table, tile| {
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
