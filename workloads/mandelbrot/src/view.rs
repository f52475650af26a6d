//! What a job draws: its fields, their limits, and where each pixel lies in the plane.

use paceline_protocol::{Count, Invalid};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The most pixels in a row or a column.
pub const MAX_SIDE: u64 = 1 << 16;
/// The most pixels in an image: 32,768².
pub const MAX_PIXELS: u64 = 1 << 30;
pub const MAX_ITERATIONS: u64 = 1_000_000_000;

/// Far outside the set, and small enough that no pixel's place overflows.
const MAX_COORDINATE: f64 = 1e100;

/// Draws the Mandelbrot set as a PNG.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MandelbrotFields {
    /// In pixels, up to 65,536; 1024 if absent.
    width: Option<Count>,
    /// In pixels, up to 65,536; 1024 if absent. An image has at most 2^30 pixels.
    height: Option<Count>,
    /// Sets both `width` and `height`.
    resolution: Option<Count>,
    /// The steps after which a point counts as in the set, up to 10^9; 300 if absent.
    max_iterations: Option<Count>,
    /// The first column's real part; -2 if absent.
    x_min: Option<f64>,
    /// The last column's real part; 1 if absent.
    x_max: Option<f64>,
    /// The last row's imaginary part; -1.5 if absent.
    y_min: Option<f64>,
    /// The first row's imaginary part; 1.5 if absent.
    y_max: Option<f64>,
}

/// An image of part of the plane. It is a job's plan, and each of its chunks' `params`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct View {
    pub width: u32,
    pub height: u32,
    pub max_iterations: u32,
    pub x_min: f64,
    pub x_max: f64,
    pub y_min: f64,
    pub y_max: f64,
}

impl View {
    /// The real part of a column's points.
    pub fn x(&self, column: u32) -> f64 {
        self.x_min
            + (self.x_max - self.x_min) * f64::from(column) / f64::from(self.width.max(2) - 1)
    }

    /// The imaginary part of a row's points.
    pub fn y(&self, row: u32) -> f64 {
        self.y_max - (self.y_max - self.y_min) * f64::from(row) / f64::from(self.height.max(2) - 1)
    }

    /// The length of a row in a PNG before compression: a filter byte, then red, green and blue.
    pub(crate) fn scanline_bytes(&self) -> usize {
        1 + 3 * self.width as usize
    }
}

impl TryFrom<MandelbrotFields> for View {
    type Error = Invalid;

    fn try_from(fields: MandelbrotFields) -> Result<Self, Invalid> {
        let side = |name, own: Option<Count>| match (own, fields.resolution) {
            (Some(own), Some(both)) if own != both => {
                let cause = format!(
                    "sets both sides to {}, but {name} is {}; leave one out",
                    both.0, own.0
                );
                Err(Invalid::field("resolution", cause))
            }
            (None, Some(both)) => both.within("resolution", 1, MAX_SIDE),
            _ => own.unwrap_or(Count(1024)).within(name, 1, MAX_SIDE),
        };
        let (width, height) = (side("width", fields.width)?, side("height", fields.height)?);
        if width * height > MAX_PIXELS {
            return Err(Invalid::new(format!(
                "{width} × {height} is more than the limit of {MAX_PIXELS} pixels (32768 × 32768); \
                 draw it as several jobs"
            )));
        }
        let max_iterations = fields.max_iterations.unwrap_or(Count(300)).within(
            "max_iterations",
            1,
            MAX_ITERATIONS,
        )? as u32;
        let (x_min, x_max) = span(
            "x",
            fields.x_min.unwrap_or(-2.0),
            fields.x_max.unwrap_or(1.0),
        )?;
        let (y_min, y_max) = span(
            "y",
            fields.y_min.unwrap_or(-1.5),
            fields.y_max.unwrap_or(1.5),
        )?;
        Ok(Self {
            width: width as u32,
            height: height as u32,
            max_iterations,
            x_min,
            x_max,
            y_min,
            y_max,
        })
    }
}

fn span(axis: &str, min: f64, max: f64) -> Result<(f64, f64), Invalid> {
    for (end, value) in [("min", min), ("max", max)] {
        if value.abs() > MAX_COORDINATE {
            let cause =
                format!("must be from -{MAX_COORDINATE:e} to {MAX_COORDINATE:e}, not {value:e}");
            return Err(Invalid::field(format!("{axis}_{end}"), cause));
        }
    }
    if min >= max {
        let cause = format!("must be less than {axis}_max, which is {max:?}, not {min:?}");
        return Err(Invalid::field(format!("{axis}_min"), cause));
    }
    Ok((min, max))
}
