//! The flags of a Mandelbrot job.

use paceline_protocol::Count;
use serde::Serialize;

use super::fields::parse_finite;

#[derive(clap::Args, Serialize)]
#[command(allow_negative_numbers = true)]
pub struct Mandelbrot {
    /// In pixels [default: 1024]
    #[arg(long, value_name = "N")]
    width: Option<Count>,
    /// In pixels [default: 1024]
    #[arg(long, value_name = "N")]
    height: Option<Count>,
    /// Sets both the width and the height
    #[arg(long, value_name = "N")]
    resolution: Option<Count>,
    /// The steps after which a point counts as in the set [default: 300]
    #[arg(long, value_name = "N")]
    max_iterations: Option<Count>,
    /// The left edge [default: -2]
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = parse_finite)]
    x_min: Option<f64>,
    /// The right edge [default: 1]
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = parse_finite)]
    x_max: Option<f64>,
    /// The bottom edge [default: -1.5]
    #[arg(long, value_name = "Y", allow_hyphen_values = true, value_parser = parse_finite)]
    y_min: Option<f64>,
    /// The top edge [default: 1.5]
    #[arg(long, value_name = "Y", allow_hyphen_values = true, value_parser = parse_finite)]
    y_max: Option<f64>,
}
