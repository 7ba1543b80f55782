//! The picture of `regrow advise`: traffic against sub-chunks, on good days and bad.

use anyhow::Result;
use plotters::prelude::*;
use regrow::advice::Advice;

use crate::advise::Report;

const SIZE: (u32, u32) = (900, 620);
const FONT: &str = "sans-serif";
const BEST: RGBColor = RGBColor(0, 94, 162);
const ONE_AWAY: RGBColor = RGBColor(190, 90, 0);
const TWO_LOST: RGBColor = RGBColor(130, 50, 140);
const GREY: RGBColor = RGBColor(100, 100, 100);
/// Generous, since the viewer chooses the font.
const LETTER_PIXELS: i32 = 6;
const LINE_PIXELS: i32 = 15;

/// Less than this many shards does not show.
const NOTICEABLE: f64 = 0.02;

type Figure = fn(&Advice) -> Option<f64>;

/// The rows that send less than every one with no more sub-chunks, and then the others.
fn split(rows: &[Advice], sent: Figure) -> (Vec<&Advice>, Vec<&Advice>) {
    let mut sorted: Vec<(&Advice, f64)> = (rows.iter())
        .filter_map(|row| Some((row, sent(row)?)))
        .collect();
    sorted.sort_by(|a, b| (a.0.sub_chunks.cmp(&b.0.sub_chunks)).then(a.1.total_cmp(&b.1)));
    let (mut least, mut best, mut others) = (f64::INFINITY, Vec::new(), Vec::new());
    for (row, sent) in sorted {
        if sent < least - NOTICEABLE {
            least = sent;
            best.push(row);
        } else {
            others.push(row);
        }
    }
    (best, others)
}

/// The family, and the one variant that differs much from its default: the axes give the rest.
fn name(row: &Advice) -> String {
    let family = row.profile.split(' ').next().unwrap_or_default();
    if row.profile.contains("radices=") {
        format!("{family} mixed")
    } else if row.profile.contains("variant=transfer") {
        format!("{family} transfer")
    } else {
        family.into()
    }
}

pub fn draw(report: &Report) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    area.fill(&WHITE)?;
    let point = |row: &Advice| (row.sub_chunks as f64, row.worst_sent);
    let most = report.profiles.iter().map(|row| row.sub_chunks).max();
    let (left, right) = (0.8, most.unwrap_or(1).max(4) as f64 * 3.0);
    let plain = report.k as f64;
    let title = format!("Repair traffic at k={}, m={}", report.k, report.m);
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
        .y_desc("shards sent")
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

    let (best, others) = split(&report.profiles, |row| Some(row.worst_sent));
    chart.draw_series(LineSeries::new(
        best.iter().map(|row| point(row)),
        BEST.mix(0.35),
    ))?;
    for (rows, colour, name) in [
        (
            &others,
            GREY,
            "one lost: better in reads, seeks or arithmetic",
        ),
        (
            &best,
            BEST,
            "one lost, the worst shard: least for its sub-chunks",
        ),
    ] {
        chart
            .draw_series(
                rows.iter()
                    .map(|row| Circle::new(point(row), 4, colour.filled())),
            )?
            .label(name)
            .legend(move |(x, y)| Circle::new((x + 10, y), 4, colour.filled()));
    }

    // The best are labelled below their points, and all else above if there is room.
    let mut texts = Vec::new();
    for row in &best {
        let text = format!("{} {:.2}", name(row), row.worst_sent);
        texts.push((text, point(row), BEST));
    }
    // Bad days are drawn for those, and for the rows that are best with a shard away.
    let (mut shown, _) = split(&report.profiles, |row| row.one_away_sent);
    shown.retain(|row| !best.iter().any(|other| std::ptr::eq(*row, *other)));
    shown.splice(..0, best.iter().copied());
    let is_sample = shown.iter().any(|row| row.is_sample);
    let mean = if is_sample {
        "mean of a sample"
    } else {
        "mean"
    };
    let days: [(&str, Figure, _); 2] = [
        ("one lost and one away", |row| row.one_away_sent, ONE_AWAY),
        ("two lost", |row| row.two_lost_sent, TWO_LOST),
    ];
    for (day, sent, colour) in days.into_iter().filter(|_| report.m > 1) {
        let mut marks = Vec::new();
        for (row, sent) in shown.iter().filter_map(|row| Some((row, sent(row)?))) {
            let at = (point(row).0, sent);
            chart.draw_series(LineSeries::new([point(row), at], BLACK.mix(0.12)))?;
            texts.push((format!("{} {sent:.1}", name(row)), at, colour));
            marks.push(TriangleMarker::new(at, 6, colour.filled()));
        }
        chart
            .draw_series(marks)?
            .label(format!("{day}, {mean}"))
            .legend(move |(x, y)| TriangleMarker::new((x + 10, y), 6, colour.filled()));
    }
    for row in &others {
        let here = others.iter().filter(|other| point(other) == point(row));
        let names: Vec<_> = here.map(|other| name(other)).collect();
        texts.push((names.join(", "), point(row), GREY));
    }

    let mut labels: Vec<(i32, i32, i32)> = Vec::new();
    let left_edge = chart.backend_coord(&(left, 0.0)).0 + 4;
    for (text, at, colour) in texts {
        let (x, y) = chart.backend_coord(&at);
        let width = text.len() as i32 * LETTER_PIXELS;
        let (x, drops) = if colour == BEST {
            ((x - width).max(left_edge), [10, 10 + LINE_PIXELS])
        } else {
            ((x + 6).min(SIZE.0 as i32 - width - 16), [-14; 2])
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
