/** Random requests of the etcd API, over few enough keys and leases that they collide. */
import fc from 'fast-check';

const message = (fields, requiredKeys = []) =>
  fc.record(fields, { requiredKeys, noNullPrototype: true });
const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const rarely = (arbitrary) => weighted([7, fc.constant(undefined)], [1, arbitrary]);
const seldom = rarely(fc.constant(true));

// Go's sort keeps ties in order only while there are few items.
const realKey = fc.constantFrom('a', 'b', 'a\0', 'ab', 'c', '\0', '\xff', '\xff\xff');
const key = weighted([60, realKey], [1, fc.constant('')]);
const rangeEnd = fc.oneof(fc.constant(undefined), fc.constant('\0'), realKey);
const value = fc
  .constantFrom('', 'x', 'xy', '\xff', 'z'.repeat(200))
  .map((text) => Buffer.from(text, 'latin1'));
const ID = fc.constantFrom(1, -5, 2n ** 63n - 1n);

/** Revisions are drawn from around `now`, so that some are compacted and some yet to come. */
export function requestsAround(now: number) {
  const near = fc.integer({ min: Math.max(1, now - 25), max: now + 40 });
  const revision = weighted([12, near], [1, fc.constantFrom(-1, 2n ** 62n)]);

  const put = weighted(
    [4, message({ key, value, lease: rarely(ID), prevKv: fc.boolean() }, ['key', 'value'])],
    [
      1,
      message(
        {
          key,
          value,
          lease: rarely(ID),
          ignoreValue: fc.boolean(),
          ignoreLease: fc.boolean(),
        },
        ['key'],
      ),
    ],
  );
  const remove = message({ key, rangeEnd: rarely(rangeEnd), prevKv: fc.boolean() }, ['key']);
  const range = message(
    {
      key,
      rangeEnd,
      limit: fc.integer({ min: -1, max: 3 }),
      revision: fc.oneof(fc.constant(0), revision),
      sortOrder: fc.constantFrom('NONE', 'ASCEND', 'DESCEND'),
      sortTarget: fc.constantFrom('KEY', 'VERSION', 'CREATE', 'MOD', 'VALUE'),
      serializable: seldom,
      keysOnly: seldom,
      countOnly: seldom,
      minModRevision: rarely(revision),
      maxModRevision: rarely(revision),
      minCreateRevision: rarely(revision),
      maxCreateRevision: rarely(revision),
    },
    ['key', 'rangeEnd', 'sortOrder', 'sortTarget'],
    // Given a target and no order, etcd limits before it sorts.
  ).filter(
    ({ limit, sortOrder, sortTarget }) =>
      !(limit > 0 && sortOrder === 'NONE' && sortTarget !== 'KEY'),
  );

  const compared = {
    key,
    rangeEnd: rarely(rangeEnd),
    result: fc.constantFrom('EQUAL', 'GREATER', 'LESS', 'NOT_EQUAL'),
  };
  const compare = fc.oneof(
    ...[
      ['VERSION', { version: fc.nat(3) }],
      ['CREATE', { createRevision: revision }],
      ['MOD', { modRevision: revision }],
      ['VALUE', { value }],
      ['LEASE', { lease: ID }],
    ].map(([target, operand]) =>
      message({ ...compared, target: fc.constant(target), ...operand }, ['key', 'target']),
    ),
  );
  const txn = (depth) => {
    const step = weighted(
      [10, put.map((requestPut) => ({ requestPut }))],
      [5, remove.map((requestDeleteRange) => ({ requestDeleteRange }))],
      // Only in a transaction, etcd may call a negative revision compacted.
      [
        10,
        range.filter(({ revision }) => !(revision < 0)).map((requestRange) => ({ requestRange })),
      ],
      ...(depth > 0 ? [[5, txn(depth - 1).map((requestTxn) => ({ requestTxn }))]] : []),
    );
    const branch = fc.array(step, { maxLength: 3 });
    return message(
      { compare: fc.array(compare, { maxLength: 2 }), success: branch, failure: branch },
      ['success', 'failure'],
    );
  };

  const call = (name, request) => request.map((request) => ({ name, request }));
  const reads = (count) => Array.from({ length: count }, () => ({ requestRange: { key: 'a' } }));
  return {
    call: weighted(
      [20, call('KV/Put', put)],
      [4, call('KV/DeleteRange', remove)],
      [20, call('KV/Range', range)],
      [20, call('KV/Txn', txn(2).filter(spares))],
      [
        1,
        call(
          'KV/Txn',
          fc.constantFrom({ success: reads(128) }, { failure: reads(129) }, { success: [{}] }),
        ),
      ],
      [
        4,
        call(
          'Lease/LeaseGrant',
          message({ ID, TTL: weighted([5, fc.constant(1000)], [1, fc.constant(2n ** 60n)]) }, [
            'ID',
            'TTL',
          ]),
        ),
      ],
      [2, call('Lease/LeaseRevoke', message({ ID }))],
      [1, call('Lease/LeaseKeepAlive', message({ ID }))],
      [2, call('Lease/LeaseTimeToLive', message({ ID, keys: fc.boolean() }))],
      [1, call('Lease/LeaseLeases', fc.constant({}))],
    ),
    watch: message(
      {
        key,
        rangeEnd,
        startRevision: near,
        prevKv: fc.boolean(),
        filters: fc.subarray(['NOPUT', 'NODELETE'], { maxLength: 1 }),
        watchId: rarely(fc.constantFrom(1000, 1001)),
      },
      ['rangeEnd'],
    ),
  };
}

function stepsOf({ success, failure }) {
  return [...success, ...failure].flatMap((step) =>
    step.requestTxn ? stepsOf(step.requestTxn) : step,
  );
}

/**
 * etcd lets a few transactions write a key twice. It then panics if the put keeps something of a key
 * that was deleted, and gives the second event the previous entry of the first.
 */
function spares(txn) {
  const steps = stepsOf(txn);
  const deletes = steps.filter((step) => step.requestDeleteRange);
  const isNested = [...txn.success, ...txn.failure].some((step) => step.requestTxn);
  const isOverlooked = deletes.some(
    (step) => isNested || step.requestDeleteRange.rangeEnd === '\0',
  );
  return !(isOverlooked && steps.some((step) => step.requestPut));
}
