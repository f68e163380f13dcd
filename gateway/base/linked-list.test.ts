import * as fc from 'fast-check';
import { SEED } from '../../test/support/seeded.ts';
import { LinkedList } from './linked-list.ts';

test('it holds what a Set would, in the same order, however often an item is removed', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 60, size: 'max' });
  const matchesSet = (removals) => {
    const [list, set, nodes] = [new LinkedList(), new Set(), []];
    for (const [item, removal] of removals.entries()) {
      const node = removal === null ? undefined : nodes[removal % nodes.length];
      if (node) {
        list.remove(node);
        set.delete(node.item);
      } else {
        nodes.push(list.add(item));
        set.add(item);
      }
      expect([list.size, ...list]).toEqual([set.size, ...set]);
    }
  };
  fc.assert(fc.property(steps, matchesSet), { seed: SEED });
});
