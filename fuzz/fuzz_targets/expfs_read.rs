#![no_main]

fsref_fuzz::image_target!(read_image, expfs);
