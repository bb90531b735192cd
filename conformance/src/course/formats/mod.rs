//! The courses whose kernels can be judged.

mod expfs;
mod xos;

use super::course::Course;

pub(super) static COURSES: &[&dyn Course] = &[&xos::Xos, &expfs::Expos];
