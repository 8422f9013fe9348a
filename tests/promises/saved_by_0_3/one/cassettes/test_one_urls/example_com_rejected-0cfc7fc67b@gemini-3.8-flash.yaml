urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-24'
  sdk: google-genai-sdk/3.12.0
  test: test_one_urls.py::test_page[https://example.com/rejected]
  model: gemini-3.8-flash
interactions:
- request:
    method: POST
    uri: http://127.0.0.1:42135/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/rejected"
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
      code: 400
      message: Bad Request
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "error": {
            "code": 400,
            "message": "Too many URLs (21 > 20).",
            "status": "INVALID_ARGUMENT",
            "details": []
          }
        }
version: 1
