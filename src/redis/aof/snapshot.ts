// Finds the end of the RDB snapshot with which an append-only file may begin, without knowing its encodings.
import type { FileWindow } from './file-window.js';

/** Valkey has its own since version 9. */
const SIGNATURES = ['REDIS', 'VALKEY'];

/** A snapshot ends with this byte, and then a CRC-64 of all up to and including it. */
const END_MARK = 0xff;
const CHECKSUM_BYTES = 8;

/** How a snapshot ends with `rdbchecksum no`: zeros for the checksum, and then the first command or nothing. */
const WITHOUT_CHECKSUM = /^\0{8}(\*\d+\r\n\$|#TS:|$)/;

/** The Jones polynomial, reflected. The sum is kept in two halves, since BigInt would be far too slow. */
const POLYNOMIAL = 0x95ac9329ac4bc9b5n;
const REMAINDERS = Array.from({ length: 256 }, (_, byte) => {
  let remainder = BigInt(byte);
  for (let bit = 0; bit < 8; bit += 1) remainder = (remainder >> 1n) ^ (remainder & 1n ? POLYNOMIAL : 0n);
  return remainder;
});
const LOW_HALVES = Int32Array.from(REMAINDERS, (remainder) => Number(BigInt.asIntN(32, remainder)));
const HIGH_HALVES = Int32Array.from(REMAINDERS, (remainder) => Number(BigInt.asIntN(32, remainder >> 32n)));

export function beginsWithSnapshot(file: FileWindow): boolean {
  return SIGNATURES.some((signature) => file.text(0, signature.length) === signature);
}

/** For a file that is nothing but a snapshot. Redis verifies the checksum itself, but would take an empty file. */
export function looksLikeWholeSnapshot(file: FileWindow): boolean {
  return beginsWithSnapshot(file) && file.byteAt(Math.max(0, file.size - CHECKSUM_BYTES - 1)) === END_MARK;
}

/** The offset after the snapshot, unless it is damaged. */
export async function findSnapshotEnd(file: FileWindow): Promise<number | undefined> {
  let low = 0;
  let high = 0;
  let uncheckedEnd: number | undefined;
  for (let offset = 0; offset + CHECKSUM_BYTES < file.size; offset += 1) {
    const byte = file.byteAt(offset) ?? 0;
    const row = (low ^ byte) & 0xff;
    low = ((low >>> 8) | (high << 24)) ^ (LOW_HALVES[row] ?? 0);
    high = (high >>> 8) ^ (HIGH_HALVES[row] ?? 0);
    if (byte === END_MARK) {
      const end = offset + 1 + CHECKSUM_BYTES;
      const checksum = file.bytes(offset + 1, end);
      if (checksum.readInt32LE(0) === low && checksum.readInt32LE(4) === high) return end;
      if (checksum[0] === 0 && WITHOUT_CHECKSUM.test(file.text(offset + 1, 32))) uncheckedEnd ??= end;
    }
    const pause = file.pause();
    if (pause) await pause;
  }
  return uncheckedEnd;
}
