import * as fc from 'fast-check';
import { SEED } from '../../test/support/seeded.ts';
import { Roster } from './linked-list.ts';

test('it holds what a Set would, in the same order, however often an item is removed', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 60, size: 'max' });
  const matchesSet = (removals) => {
    const [roster, set, places] = [new Roster(), new Set(), []];
    for (const [item, removal] of removals.entries()) {
      const place = removal === null ? undefined : places[removal % places.length];
      if (place) {
        roster.remove(place);
        set.delete(place.item);
      } else {
        places.push(roster.add(item));
        set.add(item);
      }
      expect([roster.size, ...roster]).toEqual([set.size, ...set]);
    }
  };
  fc.assert(fc.property(steps, matchesSet), { seed: SEED });
});
