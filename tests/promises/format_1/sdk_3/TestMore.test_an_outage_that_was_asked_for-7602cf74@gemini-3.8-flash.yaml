urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-20'
  sdk: google-genai-sdk/3.11.1
  test: test_it.py::TestMore::test_an_outage_that_was_asked_for
  model: gemini-3.8-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nexample.com/no-scheme"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 429
      message: Too Many Requests
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "error": {
            "code": 429,
            "message": "Out of quota.",
            "status": "RESOURCE_EXHAUSTED",
            "details": [
              {
                "violations": [
                  {
                    "quotaId": "GenerateRequestsPerDayPerProjectPerModel-FreeTier"
                  }
                ]
              },
              {
                "retryDelay": "0s"
              }
            ]
          }
        }
  requested_urls:
  - example.com/no-scheme
  expected_error: true
version: 1
