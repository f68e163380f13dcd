# Generated from crds/schema by "make generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: budgets.weir.dev
spec:
  group: weir.dev
  scope: Namespaced
  names:
    kind: Budget
    listKind: BudgetList
    plural: budgets
    singular: budget
    categories:
      - weir
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Used
          type: string
          jsonPath: .status.used
        - name: Limit
          type: string
          jsonPath: .status.limit
        - name: Resets
          type: string
          jsonPath: .status.resetsAt
        - name: State
          type: string
          jsonPath: .status.state
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Limits on dollars, requests, tokens and concurrency, shared by every gateway.
          type: object
          required:
            - spec
          properties:
            spec:
              description: The desired Budget.
              type: object
              properties:
                target:
                  type: object
                  properties:
                    customer:
                      description: Keys of this customer.
                      type: string
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                    team:
                      description: Keys of this team.
                      type: string
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                    virtualKey:
                      description: "One VirtualKey: a name in the same namespace, or \"namespace/name\" for a tenant's."
                      type: string
                      maxLength: 317
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?\/)?[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    user:
                      description: Requests that name this user.
                      type: string
                      maxLength: 256
                      pattern: ^[^\x00-\x20\x7f]([^\x00-\x1f\x7f]*[^\x00-\x20\x7f])?$
                    provider:
                      description: Calls to this Provider.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    models:
                      description: Calls to these models, by alias or upstream name, with or without "provider/".
                      maxItems: 512
                      type: array
                      items:
                        type: string
                        maxLength: 512
                        pattern: ^[!-~]+$
                      x-kubernetes-list-type: set
                      x-kubernetes-validations:
                        - rule: size(self) == 1 || !('*' in self)
                          message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                  description: The requests that it covers. All given fields must match; {} is everything.
                each:
                  description: Gives each matching key, team, customer or user an allowance of its own instead of one shared.
                  type: string
                  enum:
                    - virtualKey
                    - team
                    - customer
                    - user
                enforcement:
                  default: hard
                  description: hard holds the worst case before each call; soft charges afterwards; observe only counts.
                  type: string
                  enum:
                    - hard
                    - soft
                    - observe
                limits:
                  minItems: 1
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      usd:
                        description: US dollars per window.
                        type: number
                        minimum: 0
                        maximum: 9000000
                      requests:
                        description: Requests per window.
                        type: integer
                        minimum: 0
                        maximum: 9000000000000000
                      tokens:
                        description: Input plus output tokens per window.
                        type: integer
                        minimum: 0
                        maximum: 9000000000000000
                      concurrent:
                        description: Requests in progress at once.
                        type: integer
                        minimum: 0
                        maximum: 9000000000000000
                      per:
                        description: 'The window, from 30s to 1Y. Units: s, m, h, d, w, M (month), Q (quarter), Y. "forever" never resets.'
                        type: string
                        maxLength: 16
                        pattern: ^([1-9][0-9]{0,4}[smh]|[1-9][0-9]{0,2}[dwMQY]|forever)$
                        x-kubernetes-validations:
                          - rule: "!self.matches('^[0-9]+[smhdwMQY]$') || [int(self.substring(0, size(self) - 1)) * {'s': 1, 'm': 60, 'h': 3600, 'd': 86400, 'w': 604800, 'M': 2592000, 'Q': 7776000, 'Y': 31536000}[self.substring(size(self) - 1)]].all(seconds, seconds >= 30 && seconds <= 31536000)"
                            message: Write a window from 30s to 1Y, such as 1m, 12h, 1d, 1w, 1M (month), 1Q or 1Y, or write forever.
                      extra:
                        description: Increases in the same unit, each until a fixed time.
                        maxItems: 16
                        type: array
                        items:
                          type: object
                          properties:
                            usd:
                              description: US dollars more.
                              type: number
                              minimum: 0
                              maximum: 9000000
                            requests:
                              description: Requests more.
                              type: integer
                              minimum: 0
                              maximum: 9000000000000000
                            tokens:
                              description: Tokens more.
                              type: integer
                              minimum: 0
                              maximum: 9000000000000000
                            until:
                              type: string
                              format: date-time
                              description: When the increase ends.
                          required:
                            - until
                          x-kubernetes-validations:
                            - rule: "[has(self.usd), has(self.requests), has(self.tokens)].exists_one(given, given)"
                              message: Give each extra exactly one of usd, requests and tokens.
                    x-kubernetes-validations:
                      - rule: "[has(self.usd), has(self.requests), has(self.tokens), has(self.concurrent)].exists_one(given, given)"
                        message: Give each limit exactly one of usd, requests, tokens and concurrent.
                      - rule: has(self.per) != has(self.concurrent)
                        message: 'usd, requests and tokens need a window, such as "per: 1M". concurrent takes none.'
                      - rule: "!has(self.extra) || self.extra.all(e, (!has(e.usd) && !has(e.requests) && !has(e.tokens)) || (has(e.usd) && has(self.usd)) || (has(e.requests) && has(self.requests)) || (has(e.tokens) && has(self.tokens)))"
                        message: Write each extra in the unit of its limit. concurrent takes none.
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, has(a.per) == has(b.per) && (!has(a.per) || a.per == b.per) && has(a.usd) == has(b.usd) && has(a.requests) == has(b.requests) && has(a.tokens) == has(b.tokens) && has(a.concurrent) == has(b.concurrent)))
                      message: Two limits have the same unit and window. Keep the lower one.
                  description: Every limit must have room for a request to pass.
                lowerOutputCap:
                  description: Set to false to refuse a request whose stated output cap does not fit, instead of lowering the cap.
                  type: boolean
                calendarAligned:
                  default: true
                  description: Resets 1d, 1w, 1M, 1Q and 1Y windows with the calendar. Other windows open at first use.
                  type: boolean
                timeZone:
                  default: UTC
                  description: The IANA time zone of the calendar.
                  type: string
                  maxLength: 64
                  x-kubernetes-validations:
                    - rule: self.matches('^[A-Z]') && self != 'Local' && timestamp('2030-01-01T00:00:00Z').getHours(self) >= 0
                      message: Write an IANA time zone, such as UTC or Asia/Tokyo.
                alerts:
                  description: Calls a webhook as the limits fill up.
                  type: object
                  properties:
                    at:
                      minItems: 1
                      maxItems: 10
                      type: array
                      items:
                        type: integer
                        minimum: 1
                        maximum: 1000
                      description: Percentages of a limit. Each is announced once per allowance and window.
                    secretRef:
                      type: object
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          description: A Secret in the same namespace.
                        key:
                          default: url
                          description: The entry that holds the URL.
                          type: string
                          maxLength: 253
                          pattern: ^[-._a-zA-Z0-9]+$
                      required:
                        - name
                      description: The webhook, which gets JSON with a "text" that Slack shows, and the figures.
                  required:
                    - at
                    - secretRef
              required:
                - target
                - limits
            status:
              description: What the operator last saw.
              type: object
              properties:
                observedGeneration:
                  description: The generation that the operator last compiled.
                  type: integer
                  minimum: -9007199254740991
                  maximum: 9007199254740991
                conditions:
                  description: Ready is true once every serving gateway has loaded this generation.
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Accepted, ResolvedRefs or Ready.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, as one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      observedGeneration:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: The generation that it describes.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When status last changed.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                used:
                  description: The use of the fullest USD limit, or else of the fullest limit.
                  type: string
                limit:
                  description: That limit.
                  type: string
                resetsAt:
                  description: When that limit's window ends.
                  type: string
                  format: date-time
                state:
                  description: The worst state among the limits.
                  type: string
                  enum:
                    - OK
                    - Warning
                    - Exhausted
                limits:
                  description: Every limit that has a window.
                  type: array
                  items:
                    type: object
                    properties:
                      unit:
                        type: string
                        description: usd, requests or tokens.
                      per:
                        type: string
                        description: The window.
                      limit:
                        type: number
                        description: The limit, in its unit, with any extra.
                      extra:
                        description: The increases that are in force.
                        type: array
                        items:
                          type: object
                          properties:
                            amount:
                              type: number
                              description: In the limit's unit.
                            until:
                              type: string
                              format: date-time
                              description: When it ends.
                          required:
                            - amount
                            - until
                      used:
                        type: number
                        description: What this window has used. With "each", the fullest allowance.
                      subject:
                        description: With "each", whose allowance that is.
                        type: string
                      resetsAt:
                        description: When the window ends. Absent until first use opens it, and for "forever".
                        type: string
                        format: date-time
                      state:
                        type: string
                        enum:
                          - OK
                          - Warning
                          - Exhausted
                        description: Warning from 80%, Exhausted at 100%.
                    required:
                      - unit
                      - per
                      - limit
                      - used
                      - state
                saved:
                  description: What is restored if Redis loses it. Each line has an allowance, its use (USD in billionths), the end of its window and the start of its count (both in Unix ms).
                  type: array
                  items:
                    type: string
                unsaved:
                  description: How many allowances in use did not fit in "saved".
                  type: integer
                  minimum: -9007199254740991
                  maximum: 9007199254740991
