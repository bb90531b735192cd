#![no_main]

fsref_fuzz::image_target!(repair_image, expfs);
