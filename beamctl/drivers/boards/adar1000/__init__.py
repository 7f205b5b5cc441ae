"""The Analog Devices ADAR1000: at register level through an SPI bridge, or through pyadi-iio."""
