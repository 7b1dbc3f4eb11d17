// Reads the head of an HTTP answer as leniently as a browser, and writes it anew as undici's strict parser wants it.
/** Single sign-on gateways set cookies far beyond Node's 16 KB. Interim answers count too. */
export const MAX_HEAD_BYTES = 256 * 1024;

const LINE_FEED = 0x0a;
/** White space and UTF-8's byte order mark, which scripts print ahead of their answer. */
const PADDING = /^[\s\xef\xbb\xbf]+/;
const STATUS_LINE = /^HTTP\/(\d(?:\.\d)?)[ \t]+([1-9]\d\d)(?!\d)/i;
const FIELD_NAME = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:/;
const CONTROLS = /[^\t -~\x80-\xff]/g;

/** The message names the fault in the broker's own words, never with the answer's bytes. */
export class MalformedAnswer extends Error {}

const noStatusLine = (): MalformedAnswer => new MalformedAnswer('it does not begin with a valid status line');

/** RFC 9112 lets a length be repeated, but has a client discard an answer whose length is unclear. */
function agreedLength(values: string[]): string | undefined {
  const [length, ...repeats] = values.map((value) => value.trim());
  if (length === undefined || (/^\d{1,15}$/.test(length) && repeats.every((other) => other === length))) return length;
  throw new MalformedAnswer('its Content-Length is not one number');
}

/** The head of one final answer. Interim answers before it, such as `100 Continue`, are left out. */
export class AnswerHead {
  private bytes = 0;
  private unfinishedLine = '';
  private sawStatus = false;
  /** Zero until the line of the final status has come. */
  private status = 0;
  private inInterim = false;
  private version = '';
  private fields = '';
  private readonly lengths: string[] = [];
  private chunked = false;
  /** It is uncertain where the answer ends, so the connection must not carry another. */
  private doubtful = false;

  get begun(): boolean {
    return this.sawStatus || this.unfinishedLine.trim() !== '';
  }

  /** Once the head is whole, returns it with the rest of the chunk. Throws `MalformedAnswer`. */
  take(chunk: Buffer): Buffer | undefined {
    for (let start = 0; start < chunk.length;) {
      const end = chunk.indexOf(LINE_FEED, start) + 1 || chunk.length;
      this.bytes += end - start;
      if (this.bytes > MAX_HEAD_BYTES) throw new MalformedAnswer(`its headers exceed ${MAX_HEAD_BYTES / 1024} KB`);
      this.unfinishedLine += chunk.toString('latin1', start, end);
      start = end;
      if (chunk[end - 1] === LINE_FEED && this.finishLine()) {
        return end === chunk.length ? this.written() : Buffer.concat([this.written(), chunk.subarray(end)]);
      }
    }
    // What is not HTTP may never end its line, and would pass for a timeout.
    if (this.status === 0 && !this.inInterim) {
      const opening = this.unfinishedLine.replace(PADDING, '').slice(0, 5).toUpperCase();
      if (!'HTTP/'.startsWith(opening)) throw noStatusLine();
    }
    return undefined;
  }

  /** The server has closed the connection, which some do in place of the empty line. Throws `MalformedAnswer`. */
  end(): Buffer | undefined {
    if (!this.begun) return undefined;
    this.finishLine();
    if (this.status === 0) throw new MalformedAnswer('it ended after an interim status, without a final one');
    this.doubtful = true;
    return this.written();
  }

  /** Returns whether that was the end of the final head. */
  private finishLine(): boolean {
    const line = this.unfinishedLine.trimEnd();
    this.unfinishedLine = '';
    if (this.status === 0) this.readBeforeStatus(line.replace(PADDING, ''));
    else if (line === '') return true;
    else this.readField(line);
    return false;
  }

  private readBeforeStatus(line: string): void {
    const [, version = '', code] = STATUS_LINE.exec(line) ?? [];
    if (code === undefined) {
      if (line === '') this.inInterim = false;
      else if (!this.inInterim) throw noStatusLine();
      return;
    }
    if (code === '101') throw new MalformedAnswer('it switches to another protocol');
    this.sawStatus = true;
    this.inInterim = code.startsWith('1');
    if (!this.inInterim) this.status = Number(code);
    this.version = version === '1.1' ? version : '1.0';
  }

  private readField(line: string): void {
    const [label, name] = FIELD_NAME.exec(line) ?? [];
    if (label === undefined || name === undefined) {
      // A folded line or a broken name. Nothing that the broker reads depends on it.
      this.doubtful = true;
      return;
    }
    const value = line.slice(label.length);
    const lowerName = name.toLowerCase();
    if (lowerName === 'content-length') this.lengths.push(...value.split(',', 10));
    else if (lowerName === 'transfer-encoding') this.chunked ||= /chunked/i.test(value);
    else this.fields += `${lowerName}:${value.replace(CONTROLS, ' ')}\r\n`;
  }

  private written(): Buffer {
    const length = this.chunked ? undefined : agreedLength(this.lengths);
    const mayHaveStrayBody = this.status === 204 && (this.chunked || Number(length) > 0);
    const closes = this.doubtful || mayHaveStrayBody || (this.chunked && this.lengths.length > 0);
    let head = `HTTP/${closes ? '1.1' : this.version} ${this.status} \r\n${this.fields}`;
    if (this.chunked) head += 'transfer-encoding: chunked\r\n';
    if (length !== undefined) head += `content-length: ${length}\r\n`;
    if (closes) head += 'connection: close\r\n';
    return Buffer.from(`${head}\r\n`, 'latin1');
  }
}
