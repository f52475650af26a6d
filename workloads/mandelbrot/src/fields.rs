//! A job's fields as its user writes them, with their defaults and limits.

use paceline_protocol::{Count, Invalid};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::view::View;

/// The most pixels in a row or a column.
pub const MAX_SIDE: u64 = 1 << 16;
/// The most pixels in an image: 32,768².
pub const MAX_PIXELS: u64 = 1 << 30;
/// The highest `max_iterations`.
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

impl MandelbrotFields {
    /// Fills in the defaults, and refuses what is out of range.
    pub fn check(self) -> Result<View, Invalid> {
        let width = self.side("width", self.width)?;
        let height = self.side("height", self.height)?;
        if width * height > MAX_PIXELS {
            return Err(Invalid::new(format!(
                "{width} × {height} is more than the limit of {MAX_PIXELS} pixels (32768 × 32768); \
                 draw it as several jobs"
            )));
        }
        let max_iterations = self.max_iterations.unwrap_or(Count(300));
        let view = View {
            width: width as u32,
            height: height as u32,
            max_iterations: max_iterations.within("max_iterations", 1, MAX_ITERATIONS)? as u32,
            x_min: self.x_min.unwrap_or(-2.0),
            x_max: self.x_max.unwrap_or(1.0),
            y_min: self.y_min.unwrap_or(-1.5),
            y_max: self.y_max.unwrap_or(1.5),
        };
        check_axis("x", view.x_min, view.x_max)?;
        check_axis("y", view.y_min, view.y_max)?;
        Ok(view)
    }

    /// The pixels along one side, from its own field or from `resolution`.
    fn side(&self, name: &str, own: Option<Count>) -> Result<u64, Invalid> {
        match (own, self.resolution) {
            (Some(own), Some(both)) if own != both => {
                let cause = format!(
                    "sets both sides to {}, but {name} is {}; leave one out",
                    both.0, own.0
                );
                Err(Invalid::field("resolution", cause))
            }
            (None, Some(both)) => both.within("resolution", 1, MAX_SIDE),
            _ => own.unwrap_or(Count(1024)).within(name, 1, MAX_SIDE),
        }
    }
}

fn check_axis(axis: &str, min: f64, max: f64) -> Result<(), Invalid> {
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
    Ok(())
}
