// A beamctl board on an Arduino. It does two jobs; keep the one that you need.
//
// driver = "serial": a chain of shift registers on the SPI pins, one byte for each phase shifter, whose
// outputs all change when LATCH_PIN rises. ENABLE_PIN is high while a beam is on the air.
// driver = "adar1000": a bridge to whatever is on the chip selects. The ADAR1000's logic is 1.8 V, so it
// needs level shifters.

#include <SPI.h>

#include "beamctl_device.h"

const uint32_t BAUD = 115200;
const uint16_t CHANNELS = 16;
const uint8_t PHASE_BITS = 6;
const uint16_t TABLE_SIZE = 64;
const uint8_t LATCH_PIN = 8;
// Wire it to the amplifiers' enable or an RF switch, with a pull-down. If there is none, set it to -1, so
// that `beamctl off` does not claim to have worked.
const int ENABLE_PIN = 7;
const uint8_t CHIP_SELECT_PINS[] = {10, 9};
const SPISettings BUS(1000000, MSBFIRST, SPI_MODE0);

// A log detector, if there is one. Set its pin, and its line from its data sheet or a measurement.
const int DETECTOR_PIN = -1;
const float DETECTOR_DBM_AT_ZERO = -90.0;
const float DETECTOR_DB_PER_COUNT = 0.1;

static uint8_t beams[(1 + TABLE_SIZE) * BEAMCTL_BEAM_BYTES(CHANNELS, PHASE_BITS, 0)];
static beamctl_board board;
static beamctl_device device;

static void writeToHost(const uint8_t *bytes, size_t count) { Serial.write(bytes, count); }

static bool latchBeam(const uint8_t *beam) {
  SPI.beginTransaction(BUS);
  // The first byte travels furthest, so channel 0 is the register nearest to the Arduino.
  for (uint16_t channel = CHANNELS; channel--;) SPI.transfer(beamctl_word_at(&board, beam, channel).phase);
  SPI.endTransaction();
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
  if (ENABLE_PIN >= 0) digitalWrite(ENABLE_PIN, HIGH);
  return true;
}

static bool switchOff() {
  digitalWrite(ENABLE_PIN, LOW);
  return true;
}

static bool transferSpi(uint8_t chipSelect, uint8_t *bytes, uint8_t count) {
  SPI.beginTransaction(BUS);
  digitalWrite(CHIP_SELECT_PINS[chipSelect], LOW);
  SPI.transfer(bytes, count);
  digitalWrite(CHIP_SELECT_PINS[chipSelect], HIGH);
  SPI.endTransaction();
  return true;
}

static beamctl_reading readDetector(int16_t *hundredthsOfDbm) {
  *hundredthsOfDbm = lround(100 * (DETECTOR_DBM_AT_ZERO + DETECTOR_DB_PER_COUNT * analogRead(DETECTOR_PIN)));
  return BEAMCTL_HEARD;
}

void setup() {
  pinMode(LATCH_PIN, OUTPUT);
  if (ENABLE_PIN >= 0) pinMode(ENABLE_PIN, OUTPUT);
  for (uint8_t pin : CHIP_SELECT_PINS) {
    digitalWrite(pin, HIGH);
    pinMode(pin, OUTPUT);
  }
  SPI.begin();
  Serial.begin(BAUD);

  board.name = "Arduino";
  board.channels = CHANNELS;
  board.rf_chains = 1;
  board.phase_bits = PHASE_BITS;
  board.chip_selects = sizeof CHIP_SELECT_PINS;
  board.table_size = TABLE_SIZE;
  board.beams = beams;
  board.write = writeToHost;
  board.latch = latchBeam;
  board.spi = transferSpi;
  if (ENABLE_PIN >= 0) board.off = switchOff;
  if (DETECTOR_PIN >= 0) board.read_level = readDetector;
  beamctl_init(&device, &board);
}

void loop() {
  while (Serial.available()) beamctl_receive(&device, Serial.read());
}
