// The page on the alerts that reached nobody because their write was refused.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { refusalsSchema } from '../../src/operator/schemas.js';
import { useLive } from '../live.js';
import { RequestButton } from '../parts/action-button.js';
import { Loaded, Time } from '../parts/basics.js';
import { PAGE_SIZE, Pager, Table } from '../parts/table.js';

export function RefusalsPage(): VNode {
  const [offset, setOffset] = useState(0);
  const live = useLive(`refusals?offset=${offset}&count=${PAGE_SIZE}`, refusalsSchema);
  return (
    <>
      <h1>Refused alerts</h1>
      <Loaded live={live}>
        {({ total, refusals }) => (
          <>
            {total > 0 && (
              <p class="banner bad">
                No EHR has heard of these. Each goes from the list when its publisher sends it again, mended.
              </p>
            )}
            <section class="card">
              <Table
                rows={refusals}
                keyOf={({ ref }) => ref}
                empty="No refused alert is open."
                columns={{
                  Resource: ({ ref }) => <code>{ref}</code>,
                  Why: ({ cause }) => cause,
                  'Sent by': ({ by }) => by,
                  When: ({ at }) => <Time at={at} />,
                  Action: ({ ref }) => (
                    <RequestButton
                      label="Give up"
                      method="DELETE"
                      path={`refusals/${ref}`}
                      question={`Give up ${ref}? No EHR will hear of it, unless it is published again.`}
                      onDone={live.refresh}
                    />
                  ),
                }}
              />
              <Pager offset={offset} total={total} onMove={setOffset} />
            </section>
          </>
        )}
      </Loaded>
    </>
  );
}
