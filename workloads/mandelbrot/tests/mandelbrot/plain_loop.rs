//! The documented count of steps, written apart from the kernel.

use paceline_mandelbrot::View;

pub fn expected_steps(view: &View, column: u32, row: u32) -> u32 {
    let along = |span: f64, at: u32, size: u32| {
        if size == 1 {
            0.0
        } else {
            span * at as f64 / (size - 1) as f64
        }
    };
    let cx = view.x_min + along(view.x_max - view.x_min, column, view.width);
    let cy = view.y_max - along(view.y_max - view.y_min, row, view.height);
    let orbit = std::iter::successors(Some((0.0, 0.0)), |&(x, y)| {
        Some((x * x - y * y + cx, 2.0 * x * y + cy))
    });
    orbit
        .take(view.max_iterations as usize)
        .take_while(|(x, y)| x * x + y * y <= 4.0)
        .count() as u32
}
