//! What a job draws, and where each pixel lies in the plane.

use serde::{Deserialize, Serialize};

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
        let last_column = f64::from(self.width.max(2) - 1);
        self.x_min + (self.x_max - self.x_min) * f64::from(column) / last_column
    }

    /// The imaginary part of a row's points.
    pub fn y(&self, row: u32) -> f64 {
        let last_row = f64::from(self.height.max(2) - 1);
        self.y_max - (self.y_max - self.y_min) * f64::from(row) / last_row
    }

    /// The length of a row in a PNG before compression: a filter byte, then red, green and blue.
    pub(crate) fn scanline_bytes(&self) -> usize {
        1 + 3 * self.width as usize
    }
}
