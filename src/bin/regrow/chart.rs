//! The picture of `regrow advise`: traffic against sub-chunks.

use anyhow::Result;
use plotters::prelude::*;

use crate::advise::{Report, Row};

const SIZE: (u32, u32) = (900, 520);
const FONT: &str = "sans-serif";
const BEST: RGBColor = RGBColor(0, 94, 162);
const GREY: RGBColor = RGBColor(100, 100, 100);
/// Generous, since the viewer chooses the font.
const LETTER_PIXELS: i32 = 6;
const LINE_PIXELS: i32 = 15;

/// The rows that send less than every one with no more sub-chunks, and then the others.
fn split(rows: &[Row]) -> (Vec<&Row>, Vec<&Row>) {
    let mut least = f64::INFINITY;
    rows.iter().partition(|row| {
        let better = row.worst_sent < least;
        least = least.min(row.worst_sent);
        better
    })
}

/// The family, and the one variant that differs much from its default: the axes give the rest.
fn name(row: &Row) -> String {
    let family = row.profile.split(' ').next().unwrap_or_default();
    if row.profile.contains("variant=transfer") {
        format!("{family} transfer")
    } else {
        family.into()
    }
}

pub fn draw(report: &Report) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    area.fill(&WHITE)?;
    let point = |row: &Row| (row.sub_chunks as f64, row.worst_sent);
    let most = report.profiles.iter().map(|row| row.sub_chunks).max();
    let (left, right) = (0.8, most.unwrap_or(1).max(4) as f64 * 3.0);
    let plain = report.k as f64;
    let title = format!(
        "Traffic to rebuild one shard at k={}, m={}",
        report.k, report.m
    );
    let mut chart = ChartBuilder::on(&area)
        .caption(title, (FONT, 24))
        .margin(16)
        .x_label_area_size(48)
        .y_label_area_size(56)
        .build_cartesian_2d((left..right).log_scale().base(2.0), 0.0..plain * 1.1)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 16))
        .x_labels(18)
        .x_label_formatter(&|sub_chunks| format!("{sub_chunks:.0}"))
        .x_desc("sub-chunks")
        .y_desc("shards sent, for the worst shard")
        .draw()?;

    for (name, at @ (_, sent)) in [
        ("plain decoding", (right.powf(0.8), plain)),
        ("cut-set bound", (left, report.cut_set)),
    ] {
        let ends = [(left, sent), (right, sent)];
        chart.draw_series(DashedLineSeries::new(ends, 6, 4, GREY.into()))?;
        let text = Text::new(
            format!("{name} {sent:.2}"),
            (8, 6),
            (FONT, 15).into_font().color(&GREY),
        );
        chart.draw_series([EmptyElement::at(at) + text])?;
    }

    let (best, others) = split(&report.profiles);
    chart.draw_series(LineSeries::new(
        best.iter().map(|row| point(row)),
        BEST.mix(0.35),
    ))?;
    for (rows, colour, name) in [
        (
            &others,
            GREY,
            "better in another way: reads, seeks or arithmetic",
        ),
        (&best, BEST, "sends least for its sub-chunks"),
    ] {
        chart
            .draw_series(
                rows.iter()
                    .map(|row| Circle::new(point(row), 4, colour.filled())),
            )?
            .label(name)
            .legend(move |(x, y)| Circle::new((x + 10, y), 4, colour.filled()));
    }

    // The best are labelled below their points, and the others above theirs if there is room.
    let mut labels: Vec<(i32, i32, i32)> = Vec::new();
    let left_edge = chart.backend_coord(&(left, 0.0)).0 + 4;
    for (index, row) in best.iter().chain(&others).enumerate() {
        let is_best = index < best.len();
        let text = if is_best {
            format!("{} {:.2}", name(row), row.worst_sent)
        } else {
            let here = others.iter().filter(|other| point(other) == point(row));
            here.map(|other| name(other)).collect::<Vec<_>>().join(", ")
        };
        let (x, y) = chart.backend_coord(&point(row));
        let width = text.len() as i32 * LETTER_PIXELS;
        let (colour, x, drops) = if is_best {
            (BEST, (x - width).max(left_edge), [10, 10 + LINE_PIXELS])
        } else {
            (GREY, (x + 6).min(SIZE.0 as i32 - width - 16), [-14; 2])
        };
        let is_clear = |y: &i32| {
            labels.iter().all(|&(other_x, other_y, other_width)| {
                (other_y - y).abs() >= LINE_PIXELS
                    || x >= other_x + other_width
                    || other_x >= x + width
            })
        };
        if let Some(y) = drops.map(|drop| y + drop).into_iter().find(is_clear) {
            labels.push((x, y, width));
            area.draw(&Text::new(
                text,
                (x, y),
                (FONT, 14).into_font().color(&colour),
            ))?;
        }
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::LowerRight)
        .label_font((FONT, 16))
        .draw()?;
    area.present()?;
    drop(chart);
    drop(area);
    Ok(svg)
}
