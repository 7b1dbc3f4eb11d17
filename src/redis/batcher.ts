// Lets calls that come together share one round trip and one fsync.
/** Small enough that the process works on one batch's answers while Redis syncs the next. */
const MAX_BATCH = 32;

interface Waiting<Item, Result> {
  item: Item;
  resolve: (result: Result) => void;
  reject: (error: unknown) => void;
}

/** If nothing is under way, an item waits only for those of the same call. Otherwise it waits for those of the event loop's turn. */
export class Batcher<Item, Result> {
  private gathered: Waiting<Item, Result>[] = [];
  private underWay = 0;

  /** `send` answers with one result for each item, in their order. */
  constructor(private readonly send: (items: Item[]) => Promise<Result[]>) {}

  submit(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      const count = this.gathered.push({ item, resolve, reject });
      if (count >= MAX_BATCH) void this.flush();
      else if (count === 1) (this.underWay === 0 ? queueMicrotask : setImmediate)(() => void this.flush());
    });
  }

  private async flush(): Promise<void> {
    const batch = this.gathered;
    if (batch.length === 0) return;
    this.gathered = [];
    this.underWay += 1;
    try {
      (await this.send(batch.map(({ item }) => item))).forEach((result, index) => batch[index]?.resolve(result));
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.underWay -= 1;
  }
}
