//! The demo's picture: a row for each number of frames, with colour composites and one pixel's spectra.

use fti_operators::scene::Scene;
use fti_pipeline::{Error, Result};
use plotters::coord::Shift;
use plotters::prelude::*;

/// The dyes' peaks at N = 512, drawn as red, green and blue.
const BINS: [usize; 3] = [72, 79, 96];
const ZOOM: u32 = 4;
const MARGIN: u32 = 12;
const CAPTION: u32 = 34;
const CHART_WIDTH: u32 = 500;
const COLOURS: [RGBColor; 4] = [
    BLACK,
    RGBColor(170, 170, 170),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
];

type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

/// The truth, which comes first in a row, or a reconstruction.
pub(super) struct Panel {
    pub(super) name: String,
    pub(super) rsnr_db: Option<f64>,
    /// One-sided, pixel after pixel.
    pub(super) spectra: Vec<f32>,
}

impl Panel {
    pub(super) fn truth(scene: &Scene) -> Self {
        let (pixels, cols) = (0..scene.shape().pixels() as u32, scene.shape().cols as u32);
        let values = pixels.flat_map(|pixel| scene.spectrum(pixel / cols, pixel % cols));
        Self {
            name: "truth".into(),
            rsnr_db: None,
            spectra: values.map(|x| x as f32).collect(),
        }
    }

    fn pixels(&self, scene: &Scene) -> std::slice::Chunks<'_, f32> {
        self.spectra.chunks(scene.grid().bins())
    }

    fn spectrum(&self, scene: &Scene, pixel: usize) -> &[f32] {
        self.pixels(scene).nth(pixel).unwrap_or_default()
    }
}

/// The picture as PNG.
pub(super) fn draw(scene: &Scene, rows: &[(usize, Vec<Panel>)]) -> Result<Vec<u8>> {
    let failed =
        |error: &dyn std::fmt::Display| Error::Other(format!("cannot draw the picture: {error}"));
    plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| failed(&"no font"))?;
    let cell = scene.shape().cols as u32 * ZOOM + MARGIN;
    let row_height = scene.shape().rows as u32 * ZOOM + CAPTION + MARGIN;
    let images_width = MARGIN + cell * rows[0].1.len() as u32;
    let size = (images_width + CHART_WIDTH, row_height * rows.len() as u32);
    let mut rgb = vec![255; 3 * (size.0 * size.1) as usize];
    let canvas = BitMapBackend::with_buffer(&mut rgb, size).into_drawing_area();
    for ((frames, panels), area) in rows.iter().zip(canvas.split_evenly((rows.len(), 1))) {
        let (images, chart) = area.split_horizontally(images_width);
        // The pixel in which the weakest of the dyes is strongest.
        let weakest = |spectrum: &[f32]| {
            BINS.map(|bin| spectrum[bin])
                .into_iter()
                .fold(f32::MAX, f32::min)
        };
        let spectra = panels[0].pixels(scene).enumerate();
        let marked = spectra
            .max_by(|a, b| weakest(a.1).total_cmp(&weakest(b.1)))
            .map_or(0, |(pixel, _)| pixel);
        for (column, panel) in (0..).zip(panels) {
            let area = images
                .clone()
                .shrink((MARGIN + column * cell, 0), (cell, row_height));
            composite(&area, scene, *frames, panel, &panels[0], marked)
                .map_err(|error| failed(&error))?;
        }
        curves(&chart, scene, panels, marked).map_err(|error| failed(&error))?;
    }
    drop(canvas);

    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, size.0, size.1);
    encoder.set_color(png::ColorType::Rgb);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&rgb))
        .map_err(|error| failed(&error))?;
    Ok(file)
}

fn composite(
    area: &Area,
    scene: &Scene,
    frames: usize,
    panel: &Panel,
    truth: &Panel,
    marked: usize,
) -> Drawn {
    let caption = match panel.rsnr_db {
        Some(rsnr_db) => format!("{}: {rsnr_db:.1} dB", panel.name),
        None => format!("{frames} frames. The truth"),
    };
    area.draw(&Text::new(caption, (0, 10), ("sans-serif", 19)))?;
    // All panels share the truth's scale, so a dim one has lost signal.
    let brightest = BINS.map(|bin| {
        truth
            .pixels(scene)
            .map(|spectrum| spectrum[bin])
            .fold(0.0, f32::max)
    });
    let square = |pixel: usize, border: i32| {
        let (cols, zoom) = (scene.shape().cols, ZOOM as i32);
        let (x, y) = (
            (pixel % cols) as i32 * zoom,
            (pixel / cols) as i32 * zoom + CAPTION as i32,
        );
        [
            (x - border, y - border),
            (x + zoom + border, y + zoom + border),
        ]
    };
    for (pixel, spectrum) in panel.pixels(scene).enumerate() {
        let [red, green, blue] =
            [0, 1, 2].map(|dye| (255.0 * spectrum[BINS[dye]] / brightest[dye]) as u8);
        area.draw(&Rectangle::new(
            square(pixel, 0),
            RGBColor(red, green, blue).filled(),
        ))?;
    }
    Ok(area.draw(&Rectangle::new(square(marked, 3), WHITE.stroke_width(1)))?)
}

fn curves(area: &Area, scene: &Scene, panels: &[Panel], marked: usize) -> Drawn {
    let (grid, range) = (scene.grid(), 350.0..750.0);
    let peak = f64::from(
        panels[0]
            .spectrum(scene, marked)
            .iter()
            .copied()
            .fold(0.0, f32::max),
    );
    let mut chart = ChartBuilder::on(area)
        .caption("spectrum of the marked pixel", ("sans-serif", 19))
        .margin(8)
        .margin_right(16)
        .x_label_area_size(40)
        .y_label_area_size(36)
        .build_cartesian_2d(range.clone(), -0.2 * peak..1.15 * peak)?;
    let whole = |value: &f64| format!("{value:.0}");
    (chart
        .configure_mesh()
        .disable_mesh()
        .x_desc("wavelength (nm)")
        .label_style(("sans-serif", 15)))
    .x_label_formatter(&whole)
    .y_label_formatter(&whole)
    .draw()?;
    for (panel, colour) in panels.iter().zip(COLOURS) {
        let points = (panel.spectrum(scene, marked).iter().enumerate())
            .map(|(bin, &x)| {
                (
                    grid.wavelength_nm(bin as f64, Scene::CELLS_OPD_STEP_NM),
                    f64::from(x),
                )
            })
            .filter(|(wavelength, _)| range.contains(wavelength));
        let style = colour.stroke_width(2);
        let series = chart.draw_series(LineSeries::new(points, style))?;
        series
            .label(&panel.name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    let mut legend = chart.configure_series_labels();
    Ok(legend
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 15))
        .draw()?)
}
